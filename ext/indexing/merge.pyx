"""Reads whole lists back: to merge segments, and to look inside one."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice, release, scratch
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.postings.cursor cimport BATCH_ROOM, read_frequencies
from searchnode.native.postings.id_ranges cimport ListReader
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.lexicon_writer cimport LexiconWriter
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.postings.reserved cimport RESERVED, is_uncounted_term
from searchnode.native.store.ids cimport IdWriter, Ids
from searchnode.native.store.pages cimport PageReader


cdef uint32_t DROPPED = <uint32_t>-1


@cython.final
cdef class ListScanner:
    """Reads a segment's lists with their frequencies and positions."""

    cdef ListReader list
    cdef PositionReader positions  # or None
    cdef uint32_t frequencies[BATCH_ROOM]

    def __init__(self, Lexicon lexicon not None, bint is_direct=False):
        self.list = ListReader(lexicon, PageReader(is_direct, is_sequential=True))
        if lexicon.positions is not None:
            self.positions = lexicon.position_reader(PageReader(is_direct, is_sequential=True))

    def postings(self, uint32_t term_number):
        """A term's documents and frequencies, and all its positions, as three lists."""
        cdef const uint32_t* found
        cdef uint32_t position_count = 0
        cdef int i, count
        ids, frequencies, positions = [], [], []
        self.open(term_number)
        while count := self.next():
            for i in range(count):
                if self.positions is not None:
                    found = self.positions.read(len(ids), &position_count)
                    positions.extend([position for position in found[:position_count]])
                ids.append(self.list.ids[i])
                frequencies.append(self.frequencies[i])
        return ids, frequencies, positions

    cdef int open(self, uint32_t number) except -1:
        cdef const TermInfo* term = &self.list.terms.term
        self.list.open(number)
        if self.positions is not None:
            self.positions.open(term.positions_start, term.positions_size, term.list.count)
        return 0

    cdef int next(self) except -1 nogil:
        cdef int count = self.list.next()
        if count:
            read_frequencies(&self.list.cursor, self.list.ids, count, self.frequencies)
        return count


@cython.final
cdef class MergeSource:
    """One segment in a merge. Its live documents get the numbers from `base` on."""

    cdef ListScanner scanner
    cdef Lexicon lexicon
    cdef const TermInfo* term
    cdef uint32_t documents, next_term
    cdef Buffer memory
    cdef uint32_t* new_numbers
    cdef readonly uint32_t live_documents
    cdef readonly int64_t dropped_tokens

    def __init__(self, Lexicon lexicon not None, bytes deleted, uint32_t base, bint is_direct):
        cdef uint32_t document
        cdef const uint8_t* bits = NULL
        if deleted is not None:
            bits = deleted
        self.lexicon, self.scanner = lexicon, ListScanner(lexicon, is_direct)
        self.term = &self.scanner.list.terms.term
        self.documents = lexicon.format.documents
        self.new_numbers = <uint32_t*>scratch(&self.memory, 4ULL * self.documents)
        for document in range(self.documents):
            if bits != NULL and bits[document >> 3] >> (document & 7) & 1:
                self.new_numbers[document] = DROPPED
            else:
                self.new_numbers[document] = base + self.live_documents
                self.live_documents += 1

    def __dealloc__(self):
        release(&self.memory)

    def live(self):
        cdef uint32_t document
        for document in range(self.documents):
            if self.new_numbers[document] != DROPPED:
                yield document

    def live_lengths(self):
        cdef bytearray kept = bytearray()
        cdef uint32_t document
        for document in range(self.documents):
            if self.new_numbers[document] != DROPPED:
                kept.append(self.lexicon.format.lengths[document])
        return bytes(kept)

    def live_ranks(self, ranks):
        return b"".join([ranks[4 * document:4 * document + 4] for document in self.live()])

    def copy_ids(self, Ids ids not None, PageReader reader not None, IdWriter writer not None):
        cdef Buffer id = Buffer(NULL, 0, 0)
        cdef uint32_t document
        try:
            for document in range(self.documents):
                if self.new_numbers[document] != DROPPED:
                    writer.put(ids.get(reader, document, &id))
                    reader.let_go()
        finally:
            release(&id)

    cdef bint advance(self) except -1:
        """Moves to the next term, if there is one."""
        if self.next_term == self.lexicon.term_count:
            return False
        self.scanner.open(self.next_term)
        self.next_term += 1
        return True

    cdef int copy_postings(self, LexiconWriter writer) except -1 nogil:
        cdef const uint32_t* positions = NULL
        cdef uint32_t number, position_count = 0, rank = 0
        cdef Slice text = self.term.text
        cdef int64_t sign = -1 if is_uncounted_term(text) else text.data[0] != RESERVED
        cdef int i, count
        while count := self.scanner.next():
            for i in range(count):
                number = self.new_numbers[self.scanner.list.ids[i]]
                if number == DROPPED:
                    self.dropped_tokens += self.scanner.frequencies[i] * sign
                    continue
                if self.scanner.positions is not None:
                    positions = self.scanner.positions.read(rank + i, &position_count)
                writer.add(number, self.scanner.frequencies[i], positions, position_count)
            rank += count
        return 0


def merge_lists(list sources not None, LexiconWriter writer not None):
    """Writes every term of the sources, which are in the order of their documents."""
    cdef MergeSource source
    cdef Slice lowest = Slice(NULL, 0), text
    cdef uint64_t expected
    cdef int order
    cdef list matching = [], remaining = [source for source in sources if source.advance()]
    while remaining:
        expected = 0
        matching.clear()
        for source in remaining:
            text = source.term.text
            order = -1
            if matching:
                order = compare_bytes(text.data, text.size, lowest.data, lowest.size)
            if order < 0:
                lowest, expected = text, 0
                matching.clear()
            if order <= 0:
                matching.append(source)
                expected += source.term.list.count

        writer.begin_term(lowest, expected)
        for source in matching:
            source.copy_postings(writer)
            if not source.advance():
                remaining.remove(source)
        writer.end_term()
