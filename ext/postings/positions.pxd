# Where in its documents a term stands. Positions have their own stream, so a conjunction never
# reads them, and their own counts, so they do not depend on what a frequency means.
#
# A term's positions are groups of `chunk_size` postings, then a table of where each group but
# the first starts. A group is its postings' counts as one code, then all their gaps in codes of
# MAX_CHUNK values.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.codecs cimport DECODED_ROOM
from searchnode.native.postings.lists cimport ListFormat
from searchnode.native.simd.dispatch cimport MAX_CHUNK
from searchnode.native.store.pages cimport Stream, StreamWriter


cdef class PositionWriter:
    cdef ListFormat format
    cdef StreamWriter stream
    cdef uint64_t start
    cdef Buffer group_starts, gaps
    cdef uint32_t counts[MAX_CHUNK]  # each less one
    cdef int waiting

    # One posting's positions, ascending; there is at least one.
    cdef int add(self, const uint32_t* positions, uint32_t count) except -1 nogil
    # Ends the term, and appends where its positions start and their size, as varints.
    cdef int finish(self, Buffer* entry) except -1 nogil
    cdef int close_group(self) except -1 nogil
    cdef int put_code(self, const uint32_t* values, int count) except -1 nogil


cdef class PositionReader:
    cdef ListFormat format
    cdef Stream stream
    cdef uint64_t start, table
    cdef uint32_t postings
    cdef int group  # the one that is open
    cdef Buffer code, gaps, positions
    cdef const uint8_t* at  # in the code, of the gaps that are not yet decoded
    cdef uint32_t decoded, total  # of the gaps
    cdef uint32_t ends[DECODED_ROOM]  # of each posting's positions

    cdef void open(self, uint64_t start, uint64_t size, uint32_t postings) noexcept nogil
    # The positions of the term's `rank`th posting, valid until the next call.
    cdef const uint32_t* read(self, uint32_t rank, uint32_t* count) except NULL nogil
    cdef uint64_t group_start(self, uint32_t group) except? 0 nogil
    cdef int open_group(self, uint32_t group) except -1 nogil
