# Tells, from a few words of shared memory, whether the node must look around before a search.

from libc.stdint cimport uint64_t

from searchnode.native.cache.cached_lists cimport SegmentCaches
from searchnode.native.engine.snapshot cimport BaseSnapshot


cdef class CommitWatch:
    cdef readonly BaseSnapshot snapshot  # or None
    cdef SegmentCaches caches
    cdef object commit_memory
    cdef const uint64_t* commits
    cdef uint64_t commits_seen, next_look

    # None if a commit was announced, a cache is to be emptied, projections are to be written,
    # or the time is up.
    cdef BaseSnapshot fresh_snapshot(self, uint64_t now)
