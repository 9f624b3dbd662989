# A trace is the ids of one segment's documents that hold both of two terms, deleted ones too.
# A query finds those of its two shortest lists anyway, so keeping them costs next to nothing.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.buffer cimport Buffer, append


cdef enum:
    LONGEST_TRACE = 16_384
    # With fewer ids than this, a trace's length so far says little of its whole.
    FEWEST_TO_EXTRAPOLATE = 256

cdef enum TraceState:
    UNWANTED
    WANTED
    RECORDING
    RECORDED
    FOLLOWED  # It leads the conjunction, and implies its two terms.

cdef struct Trace:
    TraceState state
    Buffer ids
    Buffer code  # its stored form, once it is encoded
    uint32_t taken  # by the conjunction that follows it

# The start of a stored trace. Its gaps follow, packed a chunk at a time.
cdef struct TraceHead:
    uint64_t seal  # of all the rest
    uint32_t size  # with the head
    uint32_t count
    uint64_t segment
    uint64_t pair

cdef enum:
    LARGEST_TRACE = 5 * LONGEST_TRACE  # in bytes


cdef inline uint64_t pair_of(uint32_t a, uint32_t b) noexcept nogil:
    return <uint64_t>min(a, b) << 32 | max(a, b)


cdef inline uint32_t length_of(const Trace* trace) noexcept nogil:
    return trace.ids.size // sizeof(uint32_t)


# Gives up on a trace that is too long, or promises to become twice that.
cdef inline int record(
    Trace* trace, const uint32_t* ids, int count, uint32_t documents, bint is_last
) except -1 nogil:
    append(&trace.ids, ids, count * sizeof(uint32_t))
    cdef uint64_t length = length_of(trace)
    if length > LONGEST_TRACE:
        trace.state = UNWANTED
    elif is_last:
        trace.state = RECORDED
    elif count and length > FEWEST_TO_EXTRAPOLATE:
        if length * documents > <uint64_t>ids[count - 1] * 2 * LONGEST_TRACE:
            trace.state = UNWANTED
    return 0


# Spoils the trace's ids.
cdef int encode_trace(Trace* trace, uint64_t segment, uint64_t pair) except -1 nogil
# Whether `size` bytes hold a whole trace, as it was encoded.
cdef bint is_intact(const TraceHead* head, size_t size) noexcept nogil
# For an intact one, which OVERREAD bytes follow.
cdef int decode_trace(const TraceHead* head, Trace* trace) except -1 nogil
