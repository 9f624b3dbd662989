# For each term in byte order: `begin_term`, `add` for each posting, then `end_term`.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.postings.columns cimport ColumnWriter
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.postings.positions cimport PositionWriter
from searchnode.native.store.blocks cimport BlockWriter
from searchnode.native.store.streams cimport StreamWriter


cdef class LexiconWriter:
    cdef BlockWriter groups
    cdef ListWriter lists
    cdef PositionWriter positions  # or None
    cdef readonly uint64_t postings, list_bytes
    cdef StreamWriter filter
    cdef Buffer text, last_text, descriptor, hashes

    cdef Buffer dictionary, restarts  # of the open group
    cdef uint32_t group_terms
    cdef Buffer dictionary_sizes, key_starts, keys

    cdef dict open_columns  # functions that make a BlockWriter, by the prefix of a field's terms
    cdef ColumnWriter column  # of the field at hand, or None
    cdef bytes column_prefix
    cdef Slice prefix
    cdef uint32_t first_of_column
    cdef readonly dict columns  # by prefix, the first term and the first beyond

    # `expected` is the number of its postings, or more.
    cdef int begin_term(self, Slice text, uint64_t expected) except -1 nogil
    cdef int add(
        self, uint32_t id, uint32_t frequency, const uint32_t* positions, uint32_t position_count
    ) except -1 nogil
    # A term that got no posting is left out.
    cdef int end_term(self) except -1 nogil

    cdef int end_group(self) except -1 nogil
    cdef int switch_column(self, bytes text) except -1
