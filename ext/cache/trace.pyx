"""The stored form of a trace."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport scratch
from searchnode.native.postings.codecs cimport DECODED_ROOM, encode_packed, packed_size
from searchnode.native.base.seals cimport checksum
from searchnode.native.simd.dispatch cimport MAX_CHUNK, simd


cdef inline uint64_t seal_of(const TraceHead* head) noexcept nogil:
    return checksum(<const uint8_t*>&head.size, head.size - sizeof(head.seal), 0)


cdef int encode_trace(Recording* recording, TraceKey key) except -1 nogil:
    cdef uint32_t* ids = <uint32_t*>recording.trace.ids.data
    cdef int i, count = length_of(&recording.trace)
    cdef TraceHead* head = <TraceHead*>scratch(&recording.code, sizeof(TraceHead) + 5 * count)
    cdef uint8_t* end = <uint8_t*>(head + 1)
    for i in range(count - 1, 0, -1):
        ids[i] -= ids[i - 1] + 1
    i = 0
    while i < count:
        end = encode_packed(ids + i, min(count - i, <int>MAX_CHUNK), end)
        i += MAX_CHUNK
    recording.code.size = end - recording.code.data
    head[0] = TraceHead(0, recording.code.size, count, key)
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
