# A segment's terms, in byte order, among their lists.
#
# A group is some neighbouring terms' lists, and then their dictionary. The index of the groups
# stays in memory. So one read gets a term with its list, or with the end of a long one, which is a
# group by itself.
#
# The block cache holds a term as an entry: what the dictionary has, and a list of up to a block.
# That the segment lacks a term is an entry too.

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport Buffer, Slice, read_varint
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.postings.lists cimport ListFormat, ListInfo, parse_descriptor
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.store.blocks cimport Blocks
from searchnode.native.store.pages cimport Block, PageReader, block_of
from searchnode.native.store.streams cimport BlockSource, Stream


cdef enum:
    # Every so many terms, a dictionary has one that owes nothing to those before it.
    RESTART_EVERY = 16

cdef struct TermInfo:
    Slice text
    # Of a term that the segment lacks, the list has no postings, and the number is the next term's.
    uint32_t number
    ListInfo list
    Slice descriptor  # of that list
    uint64_t positions_start
    uint64_t positions_size
    # NULL, or what a query may read in place of the list: its postings in the documents that also
    # hold `partner`, which every match does.
    const ListInfo* stand_in
    const TermInfo* partner


cdef class Lexicon:
    cdef readonly ListFormat format
    cdef readonly uint32_t term_count
    cdef Stream lists
    cdef Stream positions  # or None
    cdef BlockSource entries  # A term's hash is its offset.
    cdef Slice filter
    cdef object filter_memory
    cdef Blocks groups
    cdef const uint32_t* dictionary_sizes
    # Each group's lowest key, which no term of the one before it reaches.
    cdef const uint32_t* key_starts
    cdef const uint8_t* keys

    # What these three set is valid until the reader lets go.
    cdef int look_up(self, PageReader reader, Slice text, TermInfo* term) except -1
    # The same, after the cache has missed.
    cdef int read_term(self, PageReader reader, Slice text, uint64_t hash, TermInfo* term) except -1
    cdef int term(self, PageReader reader, uint32_t number, TermInfo* term) except -1
    # The number of the first term that is not below the text.
    cdef uint32_t first_from(self, PageReader reader, bytes text) except? 0
    # What `read_term` reads first. Returns a guess at the size of the list.
    cdef uint64_t locate(self, Slice text, uint64_t hash, Block* block) noexcept
    cdef TermWalk walk(self, PageReader reader)
    cdef PositionReader position_reader(self, PageReader reader)

    cdef uint32_t group_of(self, Slice text) noexcept
    cdef bint is_before(self, Slice text, uint32_t group) noexcept
    cdef Block dictionary_of(self, uint32_t group) noexcept


# Reads terms without their lists. Going forward is fastest.
cdef class TermWalk:
    cdef Lexicon lexicon
    cdef PageReader reader
    # Valid until the next call, and for as long as the reader does not let go.
    cdef TermInfo term
    cdef Buffer text, copy, entry
    cdef uint32_t group  # whose dictionary is at hand
    cdef uint32_t first, end  # the numbers of its terms
    cdef const uint8_t* dictionary
    cdef const uint8_t* restarts
    cdef const uint8_t* at

    cdef int seek(self, uint32_t number) except -1
    # These two return False at the end. The second goes to the first term that is not below the
    # text, which must be above the term at hand.
    cdef bint advance(self) except -1
    cdef bint skip_to(self, Slice text) except -1
    # Past the cache, and so valid only until the reader reads again.
    cdef int find(self, Slice text, uint64_t hash) except -1

    cdef int load(self, uint32_t group) except -1
    cdef int search(self, Slice text) except -2
    cdef void open(self, uint32_t group, const uint8_t* dictionary) noexcept
    cdef void restart(self, uint32_t restart) noexcept
    cdef int step(self) except -1


cdef inline Block entry_block(Lexicon lexicon, uint64_t hash) noexcept:
    return block_of(lexicon.entries, hash, 0)


# With the last byte at 0, which says that no list follows.
cdef int append_entry(Buffer* entry, Slice text, const TermInfo* term) except -1


# Whether the entry is this term's, and not that of another with the same hash.
cdef inline bint parse_entry(const uint8_t* at, Slice text, TermInfo* term) noexcept:
    term.text.size = read_varint(&at)
    term.text.data, term.stand_in = at, NULL
    if compare_bytes(at, term.text.size, text.data, text.size):
        return False
    at += text.size
    term.number = read_varint(&at)
    cdef size_t size = read_varint(&at)
    if not size:
        memset(&term.list, 0, sizeof(ListInfo))
        return True
    term.descriptor = Slice(at, size)
    parse_descriptor(term.descriptor, &term.list)
    at += size
    term.positions_start = read_varint(&at)
    term.positions_size = read_varint(&at)
    term.list.extent = read_varint(&at)
    if at[0]:
        term.list.bytes = at + 1
    return True


cdef inline const ListInfo* list_to_read(const TermInfo* term) noexcept nogil:
    return &term.list if term.stand_in == NULL else term.stand_in


# Enough for their lists, or for those that stand in.
cdef inline size_t spans_of(const TermInfo* terms, int count) noexcept:
    cdef size_t spans = 0
    cdef int i
    for i in range(count):
        spans += max(terms[i].list.span_count, list_to_read(&terms[i]).span_count)
    return spans
