# Numbered records of any length, in two streams: their bytes, and where each ends.
# Keyed records start with their key, and a third stream holds a hash table of the keys.
# Stored documents are records; the lexicon and the document ids are keyed records.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.base.hash_table cimport HashTable
from searchnode.native.store.pages cimport Stream, StreamWriter


cdef struct Record:
    Slice key
    Slice value


cdef class Records:
    cdef Stream data, ends
    cdef readonly uint32_t count

    cdef int extent(self, uint32_t number, uint64_t* start, uint64_t* end) except -1


cdef class KeyedRecords(Records):
    cdef Stream table
    cdef uint64_t capacity

    # The record stays readable for as long as this object lives.
    cdef int record(self, uint32_t number, Record* record) except -1
    # The record's number, or -1.
    cdef int64_t look_up(self, Slice key, uint64_t hash, Record* record) except -2

    # A look-up is three cache misses, each waiting for the last. Taking each step for all of a
    # query's terms, or hits, before the next lets them overlap.
    cdef int prefetch_slot(self, uint64_t hash) except -1
    # The number that a look-up will probably find, or -1 if it will find none.
    cdef int64_t guess(self, uint64_t hash) except -2
    cdef int prefetch_extent(self, uint32_t number) except -1
    cdef int prefetch_record(self, uint32_t number) except -1


cdef class RecordWriter:
    cdef StreamWriter data, ends
    cdef readonly uint32_t count

    cdef int end_record(self) except -1 nogil


cdef class KeyedRecordWriter(RecordWriter):
    cdef StreamWriter table_stream
    cdef HashTable table

    cdef int write_record(self, Slice key, Slice value) except -1 nogil
    # The key must be new.
    cdef int put(self, Slice key, Slice value) except -1 nogil


cdef class IdWriter(KeyedRecordWriter):
    cdef Buffer keys, key_ends

    cdef uint64_t* slot_for(self, Slice key, uint64_t hash) noexcept


cdef inline Slice slice_of(bytes data) noexcept:
    return Slice(<const uint8_t*>data, len(data))
