# A segment's terms, as keyed records in byte order. A record's value says where the term's
# positions are, if the segment has any, and then holds its list's descriptor.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.postings.lists cimport ListFormat, ListInfo
from searchnode.native.postings.positions cimport PositionWriter
from searchnode.native.store.pages cimport Stream
from searchnode.native.store.records cimport KeyedRecordWriter, KeyedRecords


cdef struct TermInfo:
    Slice text
    uint32_t number
    ListInfo list
    uint64_t positions_start
    uint64_t positions_size


cdef class Lexicon:
    cdef readonly KeyedRecords terms
    cdef readonly ListFormat format
    cdef Stream blocks
    cdef Stream positions  # or None

    cdef int term(self, uint32_t number, TermInfo* term) except -1
    # Whether the segment has the term.
    cdef bint look_up(self, Slice text, uint64_t hash, TermInfo* term) except -1
    # The same, where `term.number` is what `terms.guess` gave. It is nearly always right.
    cdef bint confirm(self, Slice text, uint64_t hash, TermInfo* term) except -1
    # The number of the first term that is not below the text.
    cdef uint32_t first_from(self, bytes text) except? 0
    cdef void parse(self, int64_t number, Slice text, Slice value, TermInfo* term) noexcept


# For each term in byte order: `lists.begin`, `add` for each posting, then `end_term`.
cdef class LexiconWriter:
    cdef KeyedRecordWriter terms
    cdef ListWriter lists
    cdef PositionWriter positions  # or None
    cdef Buffer entry
    cdef readonly uint64_t postings, descriptor_bytes

    cdef int add(
        self, uint32_t id, uint32_t frequency, const uint32_t* positions, uint32_t position_count
    ) except -1 nogil
    # A term that got no posting is left out.
    cdef int end_term(self, Slice text) except -1 nogil


cdef inline size_t spans_of(const TermInfo* terms, int count) noexcept:
    cdef size_t spans = 0
    cdef int i
    for i in range(count):
        spans += terms[i].list.span_count
    return spans
