"""Reads whole lists back: to merge segments, and to look inside one."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.base.buffer cimport Buffer, Slice, release, scratch
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.base.counters cimport Counters
from searchnode.native.postings.cursor cimport BATCH_ROOM, read_frequencies
from searchnode.native.postings.lexicon cimport Lexicon, LexiconWriter, TermInfo
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.store.policy cimport Policy
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.store.records cimport KeyedRecords, KeyedRecordWriter, Record
from searchnode.native.indexing.tokenizer cimport FIELD_MARK


cdef uint32_t DROPPED = <uint32_t>-1


@cython.final
cdef class ListScanner:
    """Reads a segment's lists in place, past any block cache."""

    cdef Lexicon lexicon
    cdef Conjunction list
    cdef PositionReader positions  # or None
    cdef TermInfo term
    cdef uint32_t frequencies[BATCH_ROOM]

    def __init__(self, Lexicon lexicon not None):
        self.lexicon = lexicon
        self.list = Conjunction(BlockCache(Policy(0), Counters()))
        if lexicon.positions is not None:
            self.positions = PositionReader(lexicon.format, lexicon.positions)

    def postings(self, uint32_t term_number):
        """A term's documents and frequencies, and all its positions, as three lists."""
        cdef const uint32_t* found
        cdef uint32_t position_count = 0
        cdef int i, count
        ids, frequencies, positions = [], [], []
        self.lexicon.term(term_number, &self.term)
        self.open()
        while count := self.next():
            for i in range(count):
                if self.positions is not None:
                    found = self.positions.read(len(ids), &position_count)
                    positions.extend([position for position in found[:position_count]])
                ids.append(self.list.ids[i])
                frequencies.append(self.frequencies[i])
        return ids, frequencies, positions

    cdef int open(self) except -1:
        cdef TermInfo* term = &self.term
        self.list.reset(self.lexicon.format, NULL, NULL, 1, term.list.span_count)
        self.list.add(self.lexicon.format, <void*>self.lexicon.blocks, &term.list, 1, 1)
        self.list.start()
        if self.positions is not None:
            self.positions.open(term.positions_start, term.positions_size, term.list.count)
        return 0

    cdef int next(self) except -1 nogil:
        cdef int count = self.list.next(0)
        if count:
            read_frequencies(&self.list.clauses[0].cursor, self.list.ids, count, self.frequencies)
        return count


@cython.final
cdef class MergeSource:
    """One segment in a merge. Its live documents get the numbers from `base` on."""

    cdef ListScanner scanner
    cdef uint32_t documents, next_term
    cdef Buffer memory
    cdef uint32_t* new_numbers
    cdef readonly uint32_t live_documents
    cdef readonly uint64_t dropped_tokens

    def __init__(self, Lexicon lexicon not None, bytes deleted, uint32_t base):
        cdef uint32_t document
        cdef const uint8_t* bits = NULL
        if deleted is not None:
            bits = deleted
        self.scanner = ListScanner(lexicon)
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
                kept.append(self.scanner.lexicon.format.lengths[document])
        return bytes(kept)

    def copy_ids(self, KeyedRecords ids not None, KeyedRecordWriter writer not None):
        cdef Record record
        cdef uint32_t document
        for document in range(self.documents):
            if self.new_numbers[document] != DROPPED:
                ids.record(document, &record)
                writer.put(record.key, record.value)

    cdef bint advance(self) except -1:
        """Moves to the next term, if there is one."""
        if self.next_term == self.scanner.lexicon.terms.count:
            return False
        self.scanner.lexicon.term(self.next_term, &self.scanner.term)
        self.next_term += 1
        return True

    cdef int copy_postings(self, LexiconWriter writer) except -1 nogil:
        cdef const uint32_t* positions = NULL
        cdef uint32_t number, position_count = 0, rank = 0
        cdef bint is_word = self.scanner.term.text.data[0] != FIELD_MARK
        cdef int i, count
        while count := self.scanner.next():
            for i in range(count):
                number = self.new_numbers[self.scanner.list.ids[i]]
                if number == DROPPED:
                    self.dropped_tokens += self.scanner.frequencies[i] * is_word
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
    cdef list holders = [], remaining = [source for source in sources if source.advance()]
    while remaining:
        expected = 0
        holders.clear()
        for source in remaining:
            text = source.scanner.term.text
            order = compare_bytes(text.data, text.size, lowest.data, lowest.size) if holders else -1
            if order < 0:
                lowest, expected = text, 0
                holders.clear()
            if order <= 0:
                holders.append(source)
                expected += source.scanner.term.list.count

        writer.lists.begin(expected)
        for source in holders:
            source.scanner.open()
            source.copy_postings(writer)
            if not source.advance():
                remaining.remove(source)
        writer.end_term(lowest)
