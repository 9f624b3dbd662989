# A trace is the ids of one segment's documents that hold all of a few terms, deleted ones too.
# A query finds those of its first intersection anyway, so keeping them costs next to nothing.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, append
from searchnode.native.base.machine cimport mix64


cdef enum:
    MAX_TRACED_TERMS = 4
    NO_TERM = 0x7FFF_FFFF
    LONGEST_TRACE = 16_384
    # With fewer ids than this, a trace's length so far says little of its whole.
    MIN_TO_EXTRAPOLATE = 256

cdef enum TraceState:
    UNWANTED
    WANTED
    RECORDING
    RECORDED

cdef struct Trace:
    uint32_t terms  # a set, as in tracer.pxd
    Buffer ids

cdef struct Recording:
    TraceState state
    Trace trace
    Buffer code  # its stored form, once it is encoded

cdef struct TraceKey:
    uint64_t segment
    uint32_t terms[MAX_TRACED_TERMS]  # ascending, and then NO_TERM

# The start of a stored trace. Its gaps follow, packed a chunk at a time.
cdef struct TraceHead:
    uint64_t seal  # of all the rest
    uint32_t size  # with the head
    uint32_t count
    TraceKey key

cdef enum:
    LARGEST_TRACE = 5 * LONGEST_TRACE  # in bytes


cdef inline uint64_t term_hash(uint64_t segment, uint32_t term) noexcept nogil:
    return mix64(mix64(segment ^ term))


# Of the terms' hashes, so their order does not matter.
cdef inline uint64_t hash_of_sum(uint64_t total) noexcept nogil:
    return mix64(total)


cdef inline uint64_t hash_of_key(const TraceKey* key) noexcept nogil:
    cdef uint64_t total = 0
    cdef int i
    for i in range(MAX_TRACED_TERMS):
        total += 0 if key.terms[i] == NO_TERM else term_hash(key.segment, key.terms[i])
    return hash_of_sum(total)


cdef inline uint32_t length_of(const Trace* trace) noexcept nogil:
    return trace.ids.size // sizeof(uint32_t)


# Gives up on a trace that is too long, or promises to become twice that.
cdef inline int record(
    Recording* recording, const uint32_t* ids, int count, uint32_t documents, bint is_last
) except -1 nogil:
    append(&recording.trace.ids, ids, count * sizeof(uint32_t))
    cdef uint64_t length = length_of(&recording.trace)
    if length > LONGEST_TRACE:
        recording.state = UNWANTED
    elif is_last:
        recording.state = RECORDED
    elif count and length > MIN_TO_EXTRAPOLATE:
        if length * documents > <uint64_t>ids[count - 1] * 2 * LONGEST_TRACE:
            recording.state = UNWANTED
    return 0


# Spoils the trace's ids.
cdef int encode_trace(Recording* recording, TraceKey key) except -1 nogil
# Whether `size` bytes hold a whole trace, as it was encoded.
cdef bint is_intact(const TraceHead* head, size_t size) noexcept nogil
# For an intact one, which OVERREAD bytes follow.
cdef int decode_trace(const TraceHead* head, Trace* trace) except -1 nogil
