# A growable run of bytes, and variable-byte integers.

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from searchnode.native.base.machine cimport OVERREAD


# All zeros is an empty buffer. Its owner calls `release`.
cdef struct Buffer:
    uint8_t* data
    size_t size
    size_t capacity

# Bytes that someone else owns.
cdef struct Slice:
    const uint8_t* data
    size_t size

cdef enum:
    LONGEST_VARINT = 10


# The bytes of a Python buffer, which the caller keeps alive and at its size. A typed memoryview
# would do, but it triples the time that a module takes to compile.
cdef inline Slice bytes_of(object owner, bint is_written=False) except *:
    cdef Py_buffer view
    PyObject_GetBuffer(owner, &view, PyBUF_WRITABLE if is_written else PyBUF_SIMPLE)
    cdef Slice whole = Slice(<const uint8_t*>view.buf, view.len)
    PyBuffer_Release(&view)
    return whole


cdef inline Slice slice_of(bytes data) noexcept:
    return Slice(<const uint8_t*>data, len(data))


cdef inline size_t shared_start(Slice a, Slice b) noexcept nogil:
    cdef size_t size = 0
    while size < min(a.size, b.size) and a.data[size] == b.data[size]:
        size += 1
    return size


cdef inline int out_of_memory() except -1 nogil:
    with gil:
        raise MemoryError()


# Makes room for `extra` more bytes, and a vector's overread; returns where they go.
cdef inline uint8_t* reserve(Buffer* buffer, size_t extra) except NULL nogil:
    cdef size_t needed = buffer.size + extra + OVERREAD
    cdef uint8_t* grown
    if needed > buffer.capacity:
        grown = <uint8_t*>realloc(buffer.data, needed + needed // 2)
        if grown == NULL:
            out_of_memory()
        buffer.data = grown
        buffer.capacity = needed + needed // 2
    return buffer.data + buffer.size


# Adds `extra` undefined bytes; returns where they are.
cdef inline uint8_t* extend(Buffer* buffer, size_t extra) except NULL nogil:
    cdef uint8_t* at = reserve(buffer, extra)
    buffer.size += extra
    return at


# Empties the buffer, and returns room for `size` undefined bytes.
cdef inline uint8_t* scratch(Buffer* buffer, size_t size) except NULL nogil:
    buffer.size = 0
    return extend(buffer, size)


cdef inline int append(Buffer* buffer, const void* data, size_t size) except -1 nogil:
    if size:
        memcpy(extend(buffer, size), data, size)
    return 0


cdef inline int append_byte(Buffer* buffer, uint8_t value) except -1 nogil:
    extend(buffer, 1)[0] = value
    return 0


cdef inline void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer.data = NULL
    buffer.size = buffer.capacity = 0


# Seven bits a byte, lowest first; the top bit says that more follow. Returns the end.
cdef inline uint8_t* write_varint(uint8_t* at, uint64_t value) noexcept nogil:
    while value >= 0x80:
        at[0] = <uint8_t>value | 0x80
        at += 1
        value >>= 7
    at[0] = <uint8_t>value
    return at + 1


cdef inline int append_varint(Buffer* buffer, uint64_t value) except -1 nogil:
    cdef uint8_t* end = write_varint(reserve(buffer, LONGEST_VARINT), value)
    buffer.size = end - buffer.data
    return 0


# Moves `at` past the integer, by LONGEST_VARINT bytes at most.
cdef inline uint64_t read_varint(const uint8_t** at) noexcept nogil:
    cdef const uint8_t* byte = at[0]
    cdef uint64_t value = byte[0] & 0x7F
    cdef int shift = 7
    while byte[0] & 0x80 and shift < 64:
        byte += 1
        value |= <uint64_t>(byte[0] & 0x7F) << shift
        shift += 7
    at[0] = byte + 1
    return value
