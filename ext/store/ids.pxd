# Documents' ids, by number and by hash. docs/format.md has the bytes.
#
# Ids that count up, as `9`, `10` or `page-09.html`, `page-10.html` do, are one run, of which only
# the first is stored. That one is stored without the start that it shares with an earlier one.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.base.hash_table cimport HashTable
from searchnode.native.store.blocks cimport BlockWriter, Records
from searchnode.native.store.pages cimport Extent, PageReader
from searchnode.native.store.streams cimport Stream, StreamWriter


cdef class Ids(Records):
    cdef Stream table

    # The number of the document, or -1.
    cdef int64_t look_up(
        self, PageReader reader, Slice key, Extent* table, Buffer* memory
    ) except -2


cdef class IdWriter:
    cdef BlockWriter blocks
    cdef StreamWriter table_stream
    cdef HashTable table
    cdef readonly uint32_t count

    # The open block,
    cdef Buffer run_firsts, run_ends, runs, base
    # and its last run.
    cdef Buffer last_id, expected
    cdef uint32_t run_length
    cdef size_t run_start

    # The key must be new.
    cdef int put(self, Slice key) except -1
    cdef int write(self, Slice key) except -1
    cdef bint extends_run(self, Slice key) except -1
    cdef int end_block(self) except -1


cdef class ReplacingIdWriter(IdWriter):
    cdef Buffer keys, key_ends

    cdef uint64_t* slot_for(self, Slice key, uint64_t hash) noexcept
