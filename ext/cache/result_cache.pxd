# The first level: answers, and rendered responses, in memory that a node's workers may share.
# A node and an integrator use it alike: `follow` at each new generation; `find`; and after a miss,
# `add`.
#
# An entry names the generation that it was made of, and serves no other. Entries are copied in and
# out under the lock, which is never held while Python code runs.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.base.counters cimport Level
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.store.pages cimport Block
from searchnode.native.store.streams cimport BlockSource


# How an entry starts. Its key follows, then its content and its extras.
cdef struct Stored:
    uint64_t generation
    float cost, reads
    uint32_t key_size, content_size, extras_size, total
    uint16_t depth, owner
    uint8_t counts_all, is_answer, has_returned

# Of all workers.
cdef struct Traffic:
    uint64_t lookups  # since they were last taken
    uint32_t newcomers, returns  # keys that came for the first time, and for the second


cdef class Cached:
    cdef bytes key
    cdef readonly bytes content  # an answer's hits, best first; or a response
    cdef float cost, reads  # of making it again: its nanoseconds, and the disk reads among them

cdef class Answer(Cached):
    cdef bytes extras  # a Result's other members, such as its facets, as JSON; or None
    cdef int depth  # it has this many hits, or all that there are
    cdef uint64_t total  # exact if `counts_all` or not above `depth`
    cdef bint counts_all
    cdef bint is_partial  # cut short by its deadline, and so never cached

# The hits that a request wants of an answer.
cdef class Window:
    cdef int start, end
    cdef bint counts_all
    cdef Answer known  # set by `find` to a cached answer that does not reach so far
    cdef bint was_counted  # A search counts as one lookup, however many attempts it takes.
    cdef bint was_score  # set by `find`, if its answer came from the plan's scores


cdef class ResultCache:
    cdef readonly BlockCache entries
    cdef BlockSource source
    cdef Level* level
    cdef Buffer draft
    cdef object generation
    cdef uint64_t generation_id
    cdef uint64_t owner  # a hash of its index's name, where several share the entries
    cdef Traffic* traffic
    # A tag for each of the last keys that were refused (the doorkeeper of TinyLFU).
    cdef uint16_t* refused
    cdef size_t refused_count
    # The answers of a cache plan, for one generation; and where its scores are counted, or NULL.
    cdef StaticCache static
    cdef object static_generation
    cdef Level* scores

    # Counts a hit, or returns None. An answer must serve the window.
    cpdef Cached find(self, generation, bytes key, Window window=*)
    # Counts a miss, and offers the item unless it is None or its generation is past.
    cpdef int add(self, generation, Cached item) except -1
    # For a request that is to be made again.
    cdef void take_back_hit(self, Window window, Cached item) noexcept

    # These two count no hit or miss. They are for what is made of an answer.
    cdef bytes find_response(self, generation, bytes key)
    cdef bint put(self, generation, Cached item) except -1

    cdef Cached get(self, generation, bytes key, Window window)
    cdef bint admits(self, const Block* block, float cost) noexcept
    cdef bint is_outdated(self, const Stored* stored) noexcept
    cdef bint lock(self) noexcept
    cdef Answer find_static(self, bytes key, Window window)


# Returns whether there was room. With `is_result` it counts as a result, else as a score.
cdef bint add_static(StaticCache cache, Answer answer, bint is_result) except -1


cdef inline bint serves(Answer answer, Window window) noexcept:
    if answer.total <= <uint64_t>answer.depth:
        return True
    return (window.end <= answer.depth or window.start == window.end) and (
        answer.counts_all or not window.counts_all
    )


# How many hits an answer needs for the window alone.
cdef inline int depth_of(Window window) noexcept:
    return window.end if window.end > window.start else 0
