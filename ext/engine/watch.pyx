"""Keeps a node's snapshot for as long as nothing has changed."""

cimport cython

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.machine cimport load_shared, nanoseconds
from searchnode.native.cache.projections cimport Projections


@cython.final
cdef class CommitWatch:
    def __init__(self, SegmentCaches caches not None):
        self.caches, self.commits = caches, &self.commits_seen

    def follow(self, BaseSnapshot snapshot, commit_memory, uint64_t commits_seen, double seconds):
        """For so many seconds at most."""
        former = self.snapshot, self.commit_memory  # Freeing them may run Python code.
        self.snapshot, self.commit_memory = snapshot, commit_memory
        self.commits = &self.commits_seen
        if commit_memory is not None:
            self.commits = <const uint64_t*>bytes_of(commit_memory).data
        self.commits_seen, self.next_look = commits_seen, nanoseconds() + <uint64_t>(seconds * 1e9)
        del former

    def is_fresh(self):
        return self.fresh_snapshot(nanoseconds()) is not None

    cdef BaseSnapshot fresh_snapshot(self, uint64_t now):
        cdef Projections projections = self.caches.projections
        if (
            load_shared(self.commits) != self.commits_seen
            or now >= self.next_look
            or load_shared(&self.caches.counters.metrics.is_asked_to_clear)
            or (projections is not None and projections.built_bytes >= projections.batch_size)
        ):
            return None
        return self.snapshot
