# Where in its documents a term stands. Positions have their own stream, so a conjunction never
# reads them, and their own counts, so they do not depend on what a frequency means.
#
# A term's positions are groups of `chunk_size` postings, then a table of where each group but
# the first starts. A group has a bit for each position, set at each posting's last, and then all
# their gaps at one width. So a posting's are read without decoding any others.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.postings.lists cimport ListFormat
from searchnode.native.store.pages cimport Extent, PageReader
from searchnode.native.store.streams cimport Stream, StreamWriter


cdef class PositionWriter:
    cdef ListFormat format
    cdef StreamWriter stream
    cdef uint64_t start  # of the term
    cdef Buffer group_starts, gaps, marks
    cdef uint32_t all_bits  # of the gaps
    cdef int waiting

    # One posting's positions, ascending; there is at least one.
    cdef int add(self, const uint32_t* positions, uint32_t count) except -1 nogil
    # Ends the term, and returns the size of its positions.
    cdef uint64_t finish(self) except? 0 nogil
    cdef int close_group(self) except -1 nogil


cdef class PositionReader:
    cdef ListFormat format
    cdef Stream stream
    cdef PageReader reader
    cdef Extent groups, table  # both of the whole term
    cdef uint64_t table_start
    cdef int entry_size  # in the table
    cdef uint32_t postings
    cdef int group  # the one that is open
    cdef Buffer joined, positions
    cdef const uint8_t* marks
    cdef const uint8_t* gaps
    cdef int width

    cdef void open(self, uint64_t start, uint64_t size, uint32_t postings) noexcept nogil
    # The positions of the term's `rank`th posting, valid until the next call.
    cdef const uint32_t* read(self, uint32_t rank, uint32_t* count) except NULL nogil
    cdef uint64_t group_start(self, uint32_t group) except? 0 nogil
    cdef Slice group_bytes(self, uint32_t group) except * nogil
