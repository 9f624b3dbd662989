"""Builds columns."""

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.simd.dispatch cimport simd

import threading


cdef enum:
    # A step of building takes about a millisecond. Opening a list is as much as some postings.
    POSTINGS_A_STEP = 200_000
    POSTINGS_A_LIST = 50


@cython.final
cdef class Column:
    def __init__(self, Lexicon lexicon not None, uint32_t first_term, uint32_t end_term):
        self.list = ListReader(lexicon)
        self.first_term, self.end_term = first_term, end_term
        self.starts = <uint32_t*>scratch(&self.start_memory, 4ULL * (lexicon.format.documents + 1))
        memset(self.starts, 0, self.start_memory.size)

    def __dealloc__(self):
        release(&self.start_memory)
        release(&self.value_memory)

    cdef int build_some(self) except -1:
        """For one thread at a time, until `is_built`. After an error the column is useless."""
        cdef ListReader list = self.list
        cdef int i, count, work = 0
        while work < POSTINGS_A_STEP and not self.is_built:
            if not self.is_in_list:
                if self.lists_opened == self.end_term - self.first_term:
                    self.end_pass()
                    continue
                self.lists_opened += 1
                list.lexicon.term(self.end_term - self.lists_opened, &list.term)
                list.open()
            count = list.next()
            self.is_in_list, work = count != 0, work + (count or POSTINGS_A_LIST)
            for i in range(count):
                if self.values == NULL:
                    self.starts[list.ids[i]] += 1
                else:
                    self.starts[list.ids[i]] -= 1
                    self.values[self.starts[list.ids[i]]] = self.end_term - self.lists_opened
        return 0

    cdef int end_pass(self) except -1:
        if self.values != NULL:
            self.is_built, self.list = True, None
            return 0
        cdef uint32_t id, documents = self.list.lexicon.format.documents
        # Each becomes its document's end, and moves back to its start as the values go in.
        for id in range(documents):
            self.starts[id + 1] += self.starts[id]
        self.values = <uint32_t*>scratch(&self.value_memory, 4ULL * self.starts[documents] + 4)
        self.lists_opened = 0
        return 0

    cdef int keep_between(
        self, uint32_t* ids, int count, uint32_t low, uint32_t high
    ) noexcept nogil:
        cdef uint8_t marks[BATCH_ROOM]
        cdef int i
        cdef uint32_t place
        cdef bint is_within
        for i in range(count):
            is_within = False
            for place in range(self.starts[ids[i]], self.starts[ids[i] + 1]):
                is_within |= low <= self.values[place] < high
            marks[i] = is_within
        return simd.keep_marked(ids, marks, count)


@cython.final
cdef class Columns:
    def __init__(self, Lexicon lexicon not None):
        self.lexicon, self.columns, self.building = lexicon, {}, threading.Lock()

    def is_built(self, bytes prefix):
        return prefix in self.columns and (<Column>self.columns[prefix]).is_built

    def after_fork(self):
        self.building = threading.Lock()
        self.columns = {key: each for key, each in self.columns.items() if self.is_built(key)}

    cdef Column get(self, bytes prefix, Budget budget):
        while not self.is_built(prefix):
            if self.building.acquire(timeout=0.005):
                try:
                    self.build_some(prefix)
                finally:
                    self.building.release()
            if not self.is_built(prefix):
                budget.pause()
        return self.columns[prefix]

    cdef int build_some(self, bytes prefix) except -1:
        if prefix not in self.columns:
            end = self.lexicon.first_from(prefix + b"\xff")  # No UTF-8 has that byte.
            self.columns[prefix] = Column(self.lexicon, self.lexicon.first_from(prefix), end)
        try:
            return (<Column>self.columns[prefix]).build_some()
        except BaseException:
            del self.columns[prefix]
            raise
