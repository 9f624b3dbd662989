"""The stored form of a trace."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.buffer cimport scratch
from searchnode.native.codecs cimport DECODED_ROOM, encode_packed, packed_size
from searchnode.native.machine cimport hash_bytes
from searchnode.native.simd cimport MAX_CHUNK, simd


cdef inline uint64_t seal_of(const TraceHead* head) noexcept nogil:
    return hash_bytes(<const uint8_t*>&head.size, head.size - sizeof(head.seal))


cdef int encode_trace(Trace* trace, uint64_t segment, uint64_t pair) except -1 nogil:
    cdef uint32_t* ids = <uint32_t*>trace.ids.data
    cdef int i, count = length_of(trace)
    cdef TraceHead* head = <TraceHead*>scratch(&trace.code, sizeof(TraceHead) + 5 * count)
    cdef uint8_t* end = <uint8_t*>(head + 1)
    for i in range(count - 1, 0, -1):
        ids[i] -= ids[i - 1] + 1
    i = 0
    while i < count:
        end = encode_packed(ids + i, min(count - i, <int>MAX_CHUNK), end)
        i += MAX_CHUNK
    trace.code.size = end - trace.code.data
    head[0] = TraceHead(0, trace.code.size, count, segment, pair)
    head.seal = seal_of(head)
    return 0


cdef bint is_intact(const TraceHead* head, size_t size) noexcept nogil:
    return size >= sizeof(TraceHead) and head.size == size and head.seal == seal_of(head)


cdef int decode_trace(const TraceHead* head, Trace* trace) except -1 nogil:
    cdef uint32_t* ids = <uint32_t*>scratch(
        &trace.ids, (head.count + DECODED_ROOM) * sizeof(uint32_t)
    )
    cdef const uint8_t* code = <const uint8_t*>(head + 1)
    cdef uint32_t count, done = 0, previous = <uint32_t>-1
    while done < head.count:
        count = min(head.count - done, <uint32_t>MAX_CHUNK)
        simd.unpack_ids(code + 1, code[0], count, previous, ids + done)
        code += 1 + packed_size(count, code[0])
        done += count
        previous = ids[done - 1]
    trace.ids.size = head.count * sizeof(uint32_t)
    return 0
