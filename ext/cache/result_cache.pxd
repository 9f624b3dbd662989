# The first level: answers, and the rendered pages of those that are asked for again.
#
# The GIL is its lock: no method runs Python code or lets go of the GIL.

from libc.stdint cimport uint64_t

from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.store.policy cimport Policy, Store


cdef class Cached:
    cdef bytes key
    cdef bytes content  # an answer's hits, best first; or a page's JSON
    cdef bytes facets  # an answer's, as JSON; or None
    cdef uint64_t cost  # of making it again

cdef class Answer(Cached):
    cdef int depth  # it has this many hits, or all that there are
    cdef uint64_t total  # exact if `counts_all` or not above `depth`
    cdef bint counts_all
    cdef bint is_partial  # cut short by its deadline, and so never cached


cdef class ResultCache(Store):
    cdef Policy policy
    cdef Counters counters
    cdef Level* level

    # Or None. This is a use, but the caller counts hits and misses.
    cdef Cached get(self, bytes key)
    # Replaces what the key had. Returns whether the policy took it.
    cdef bint put(self, Cached item) noexcept
    cpdef void clear(self) noexcept
