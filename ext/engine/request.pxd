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

    # None until it is prepared. The engine does that itself if the search has no options.
    cdef readonly BaseSnapshot snapshot
    cdef bint has_options
    cdef readonly object options  # as query/options.py resolves them; or None
    cdef tuple filters  # theirs
    cdef dict expansions  # that its words have needed so far

    cdef readonly bint is_annotated  # Its result is to get snippets, or an explanation.
    cdef bytes response_key  # under which its response may be cached; or None
    cdef dict explanation  # or None
    cdef readonly list documents  # the numbers of those on its page, if it is annotated
    cdef readonly bint was_hit
    cdef Answer hit

    # What an inline request got done before it was given up.
    cdef Answer found  # or None
    cdef readonly PageReader reader  # with what it has read
    cdef list plans  # for its projections, or None


# Without a budget, it gets a new one of so many seconds.
cdef Request read_request(search, Budget budget, double seconds)
