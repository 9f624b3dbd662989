# One search on its way through the engine.

from libc.stdint cimport uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.cache.result_cache cimport Answer, Window
from searchnode.native.engine.snapshot cimport BaseSnapshot
from searchnode.native.store.pages cimport PageReader


cdef class Request(Window):
    cdef readonly object search  # a Search
    cdef readonly Budget budget
    cdef uint64_t started
    cdef str text
    cdef object fields
    cdef bint is_any, uses_caches, is_inline

    # None until it is prepared. The engine does that itself if it can.
    cdef readonly BaseSnapshot snapshot
    cdef bint has_options
    cdef readonly object options  # as query/options.py resolves them; or None
    cdef tuple filters  # theirs
    cdef dict expansions  # that its words have needed so far

    cdef object survey  # for a shard, what the integrator found out of the whole; or None

    cdef bytes marks_key  # theirs
    cdef dict explanation  # or None
    cdef readonly list documents  # the numbers of those on its page, if it is explained
    cdef readonly bint was_hit
    cdef Answer hit

    # What an inline request got done before it was given up.
    cdef Answer found  # or None
    cdef readonly PageReader reader  # with what it has read
    cdef list plans  # for its projections, or None

    # If its search has no options, or ones that the snapshot has seen.
    cdef int prepare_as_before(self, BaseSnapshot snapshot) except -1
    cdef int take_options(self, BaseSnapshot snapshot, object options) except -1


# Without a budget, it gets a new one of so many seconds.
cdef Request read_request(search, Budget budget, double seconds)
