"""Runs the reads of suspended page readers for an event loop, which waits for none of them."""

cimport cython
from posix.unistd cimport read
from libc.stdint cimport int64_t, uint64_t

from searchnode.native.base.machine cimport nanoseconds
from searchnode.native.store.pages cimport READS_AT_ONCE, DiskRead, PageReader, note_end

import os


cdef extern from "disk.h" nogil:
    ctypedef struct EndedRead:
        uint64_t tag
        int64_t size

    uint64_t open_context(int most)
    void close_context(uint64_t context)
    int submit_reads(uint64_t context, DiskRead* reads, int count, uint64_t tag, int signal)
    int ended_reads(uint64_t context, EndedRead* ended, bint waits, int most)


@cython.final
cdef class Job:
    cdef PageReader reader
    cdef object token
    cdef int left
    cdef uint64_t started


@cython.final
cdef class AsyncReads:
    """For so many readers at once. It raises OSError where the system has no such reads."""

    cdef readonly int descriptor  # is readable while some have ended
    cdef uint64_t context, next_tag
    cdef dict jobs  # by their tags, which keeps their memory while the system writes to it

    def __cinit__(self, int readers):
        self.descriptor, self.jobs = -1, {}
        self.context = open_context(readers * READS_AT_ONCE)
        if not self.context:
            raise OSError("This system has no asynchronous reads.")
        self.descriptor = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)

    def __dealloc__(self):
        if self.context:
            close_context(self.context)

    def close(self):
        """Waits for those that are under way."""
        with nogil:
            close_context(self.context)
        os.close(self.descriptor)
        self.context, self.descriptor = 0, -1

    def start(self, PageReader reader not None, token):
        """Whether it could. Then the reader must be left alone until `ended` gives the token."""
        cdef Job job = Job.__new__(Job)
        cdef int count = reader.disk_reads.size // sizeof(DiskRead)
        if not reader.is_suspended or count > READS_AT_ONCE:
            return False
        job.reader, job.token, job.started = reader, token, nanoseconds()
        self.next_tag += READS_AT_ONCE
        job.left = submit_reads(
            self.context, <DiskRead*>reader.disk_reads.data, count, self.next_tag, self.descriptor
        )
        if job.left:
            self.jobs[self.next_tag] = job
        return job.left != 0

    def ended(self):
        """The tokens of readers whose reads have all come back, well or not."""
        cdef EndedRead reads[READS_AT_ONCE]
        cdef uint64_t signals
        cdef int i, count = READS_AT_ONCE
        cdef list tokens = []
        cdef Job job
        read(self.descriptor, &signals, sizeof(signals))
        while count == READS_AT_ONCE:
            count = ended_reads(self.context, reads, False, READS_AT_ONCE)
            for i in range(count):
                job = self.jobs[reads[i].tag - reads[i].tag % READS_AT_ONCE]
                note_end(
                    <DiskRead*>job.reader.disk_reads.data + reads[i].tag % READS_AT_ONCE,
                    reads[i].size,
                )
                job.left -= 1
                if not job.left:
                    del self.jobs[reads[i].tag - reads[i].tag % READS_AT_ONCE]
                    job.reader.count_suspended(nanoseconds() - job.started)
                    tokens.append(job.token)
        return tokens
