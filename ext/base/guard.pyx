"""Mapped files that may be cut short without killing the process."""

cimport cython
from libc.stdint cimport uint8_t, uint64_t

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.base.machine cimport store_shared

import errno
import mmap


cdef extern from "guard.h":
    ctypedef struct GuardedRange:
        uint64_t end, was_cut

    GuardedRange* guard_range(const uint8_t* start, size_t size)


@cython.final
cdef class Guard:
    cdef GuardedRange* range

    def __cinit__(self, memory):
        self.range = guard_range(bytes_of(memory).data, len(memory))
        if self.range == NULL:
            raise OSError(errno.EMFILE, "Too many files are mapped")

    def __dealloc__(self):
        if self.range != NULL:
            store_shared(&self.range.end, 0)


class GuardedMap(mmap.mmap):
    """What is cut off reads as zeros, and is no longer shared. It must not be closed by hand."""

    def __init__(self, *arguments, **options):
        self._guard = Guard(self)

    @property
    def was_cut(self):
        """Whether this process has met a page that was."""
        return (<Guard>self._guard).range.was_cut != 0
