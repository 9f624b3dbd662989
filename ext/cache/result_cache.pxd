# The first level: answers, and rendered responses. A node and an integrator use it alike: `follow`
# at each new generation; `find`; and after a miss, `add`.
#
# The GIL is its lock: no method runs Python code or lets go of the GIL.

from libc.stdint cimport uint64_t

from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.cache.static_cache cimport StaticCache
from searchnode.native.store.policy cimport Policy, Store


cdef class Cached:
    cdef bytes key
    cdef readonly bytes content  # an answer's hits, best first; or a response
    cdef uint64_t cost  # of making it again

cdef class Answer(Cached):
    cdef bytes facets  # as JSON; or None
    cdef int depth  # it has this many hits, or all that there are
    cdef uint64_t total  # exact if `counts_all` or not above `depth`
    cdef bint counts_all
    cdef bint is_partial  # cut short by its deadline, and so never cached

# The hits that a request wants of an answer.
cdef class Window:
    cdef int start, end
    cdef bint counts_all
    cdef Answer known  # set by `find` to a cached answer that does not reach so far
    cdef bint was_score  # set by `find`, if its answer came from the plan's scores


cdef class ResultCache(Store):
    cdef Policy policy
    cdef Counters counters
    cdef Level* level
    cdef object generation
    # The answers of a cache plan, for one generation; and where its scores are counted, or NULL.
    cdef StaticCache static
    cdef object static_generation
    cdef Level* scores

    # Counts a hit, or returns None. An answer must serve the window.
    cpdef Cached find(self, generation, bytes key, Window window=*)
    # Counts a miss, and keeps the item unless it is None or its generation is past.
    cpdef int add(self, generation, Cached item) except -1
    cpdef void clear(self) noexcept
    # For a request that is to be made again.
    cdef void take_back_hit(self, Window window) noexcept

    # These two count nothing. They are for the response that is made of an answer that was found.
    cdef bytes find_response(self, generation, bytes key)
    cdef bint put(self, generation, Cached item) noexcept

    cdef Cached get(self, generation, bytes key)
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
