"""Turns documents' terms into posting lists, in memory."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport (
    LONGEST_VARINT, Buffer, Slice, append, append_byte, extend, out_of_memory, read_varint, release,
    write_varint,
)
from searchnode.native.base.hash_table cimport (
    HashTable, following, has_tag, home_of, insert, number_in, resize,
)
from searchnode.native.base.machine cimport (
    compare_bytes, hash_bytes, load64, prefetch, trailing_zeros,
)
from searchnode.native.indexing.batch cimport DocumentBatch
from searchnode.native.indexing.tokenizer cimport (
    DOCUMENT_END, SPELLING, TERM_END, UNCOUNTED, VALUE_END, WEIGHT, takes_a_position,
)
from searchnode.native.postings.bm25 cimport encode_length
from searchnode.native.postings.lexicon_writer cimport LexiconWriter
from searchnode.native.postings.reserved cimport RESERVED, is_uncounted_term, uncounted_term


cdef extern from *:
    uint64_t __builtin_bswap64(uint64_t value) nogil

cdef enum:
    # Tokens go through each step this many at a time, so that their cache misses overlap.
    TOKENS_AT_ONCE = 64
    MALLOC_OVERHEAD = 16

cdef struct Term:
    # The first eight bytes, zero-filled, as a number that sorts as they do. It settles most
    # comparisons without a visit to `log`.
    uint64_t head
    # The term's size and text; then for each occurrence the step to its document (0 for the
    # same one) and, if they are kept, its position and its weight. All varints.
    uint8_t* log
    uint32_t size
    uint32_t capacity
    uint32_t next_document
    uint32_t documents

cdef struct Token:
    Slice text
    uint64_t hash
    uint32_t document
    uint32_t position
    uint32_t weight  # 0 for one that counts once in its document, however often it comes
    uint32_t term


cdef inline Slice text_of(const Term* term) noexcept nogil:
    cdef const uint8_t* at = term.log
    cdef size_t size = read_varint(&at)
    return Slice(at, size)


cdef inline uint64_t head_of(Slice text) noexcept nogil:
    cdef uint64_t head = __builtin_bswap64(load64(text.data))
    return head if text.size >= 8 else head & ~(~0ULL >> (8 * text.size))


cdef inline size_t term_size(const uint8_t* text) noexcept nogil:
    """Looks for TERM_END eight bytes at a time."""
    cdef uint64_t word, found, ones = 0x0101010101010101ULL
    cdef size_t size = 0
    while True:
        word = load64(text + size) ^ (ones * <uint64_t>TERM_END)
        found = (word - ones) & ~word & (ones << 7)
        if found:
            return size + trailing_zeros(found) // 8
        size += 8


cdef int by_text(const void* first, const void* second) noexcept nogil:
    cdef const Term* a = <const Term*>first
    cdef const Term* b = <const Term*>second
    if a.head != b.head:
        return -1 if a.head < b.head else 1
    cdef Slice a_text = text_of(a), b_text = text_of(b)
    return compare_bytes(a_text.data, a_text.size, b_text.data, b_text.size)


@cython.final
cdef class Inverter:
    """For one thread at a time. Its methods release the GIL.

    Several can share the work. Each gets every batch, and keeps its own part of the terms.
    """

    cdef bint keeps_positions, keeps_weights
    cdef uint32_t part, parts
    cdef HashTable table
    cdef Buffer terms, length_codes, positions
    cdef size_t log_bytes
    cdef readonly uint64_t tokens
    # Brought up to date after each batch, so that another thread may read it.
    cdef readonly size_t memory

    def __init__(self, bint keeps_positions, bint keeps_weights, int part=0, int parts=1):
        self.part, self.parts = part, parts
        self.keeps_weights = keeps_weights
        self.keeps_positions = keeps_positions
        resize(&self.table, 0)

    def __dealloc__(self):
        cdef size_t number
        for number in range(self.terms.size // sizeof(Term)):
            free(self.term(number).log)
        free(self.table.slots)
        release(&self.terms)
        release(&self.length_codes)
        release(&self.positions)

    def lengths(self):
        """One byte for each document."""
        return self.length_codes.data[:self.length_codes.size] if self.length_codes.size else b""

    def add(self, DocumentBatch batch not None):
        with nogil:
            self.add_terms(batch.terms.data, batch.terms.data + batch.terms.size)
        # A sort may take as much again as the terms.
        self.memory = self.log_bytes + 2 * self.terms.capacity + 8 * self.table.capacity

    def take_terms(self, Inverter other not None):
        """Before `write`. Neither takes another batch."""
        append(&self.terms, other.terms.data, other.terms.size)
        release(&other.terms)

    def write(self, LexiconWriter writer not None):
        """Writes every list. The inverter is of no use afterwards."""
        cdef size_t number, count = self.terms.size // sizeof(Term)
        with nogil:
            if count:
                qsort(self.terms.data, count, sizeof(Term), by_text)
            for number in range(count):
                if number + 4 < count:
                    prefetch(self.term(number + 4).log)
                self.write_term(self.term(number), writer)

    cdef inline Term* term(self, size_t number) noexcept nogil:
        return <Term*>self.terms.data + number

    cdef int add_terms(self, const uint8_t* at, const uint8_t* end) except -1 nogil:
        cdef Token tokens[TOKENS_AT_ONCE]
        cdef Token* token = tokens
        cdef uint32_t length = 0, uncounted = 0, position = 0, weight = 1, counted = 1
        cdef uint8_t tag = 0
        while at < end:
            token.text.size, token.document = 0, self.length_codes.size
            if at[0] > TERM_END:
                token.text = Slice(at, term_size(at))
                token.position, token.weight = position, weight
                if counted and not tag:
                    length += weight
                elif tag == SPELLING or not weight:
                    token.position = token.weight = 0
                else:
                    token.position -= not takes_a_position(tag)
                    uncounted += weight * (at[0] != RESERVED)
                position += takes_a_position(tag) & (weight != 0)
                at, tag = at + token.text.size, 0
            elif at[0] == DOCUMENT_END:
                if uncounted:
                    token.text, token.position, token.weight = uncounted_term(), 0, uncounted
                append_byte(&self.length_codes, encode_length(length))
                self.tokens += length
                length = uncounted = position = 0
            elif at[0] == WEIGHT:
                at += 1
                weight, counted = at[0] % UNCOUNTED, 0 < at[0] < UNCOUNTED
            elif at[0] == VALUE_END:
                position += 1  # So no phrase runs into the next value.
            else:
                tag = at[0]
            at += 1
            if token.text.size:
                token.hash = hash_bytes(token.text.data, token.text.size)
                prefetch(&self.table.slots[home_of(token.hash, self.table.capacity)])
                token += (token.hash & 0xFFFF) * self.parts >> 16 == self.part
                if token == tokens + TOKENS_AT_ONCE:
                    self.add_tokens(tokens, TOKENS_AT_ONCE)
                    token = tokens
        return self.add_tokens(tokens, token - tokens)

    cdef int add_tokens(self, Token* tokens, int count) except -1 nogil:
        cdef Term* term
        cdef uint8_t* end
        cdef uint64_t slot
        cdef int i
        for i in range(count):
            slot = self.table.slots[home_of(tokens[i].hash, self.table.capacity)]
            prefetch(self.term(number_in(slot | (slot == 0))))
        for i in range(count):
            tokens[i].term = self.number_of(tokens[i].text, tokens[i].hash)
            term = self.term(tokens[i].term)
            prefetch(term.log + term.size)
        for i in range(count):
            term = self.term(tokens[i].term)
            if not tokens[i].weight and tokens[i].document + 1 == term.next_document:
                continue
            if term.size + LONGEST_VARINT + 1 > term.capacity:
                self.grow(term, term.size + term.size // 4 + 2ULL * LONGEST_VARINT)
            end = write_varint(term.log + term.size, tokens[i].document + 1 - term.next_document)
            if self.keeps_positions:
                end = write_varint(end, tokens[i].position)
            if self.keeps_weights or is_uncounted_term(tokens[i].text):
                end = write_varint(end, max(tokens[i].weight, 1U))
            term.size = end - term.log
            term.documents += tokens[i].document + 1 != term.next_document
            term.next_document = tokens[i].document + 1
        return 0

    cdef inline int number_of(self, Slice text, uint64_t hash) except -1 nogil:
        cdef uint64_t slot, head = head_of(text), place = home_of(hash, self.table.capacity)
        cdef Term* term
        cdef Slice known
        while slot := self.table.slots[place]:
            term = self.term(number_in(slot))
            if has_tag(slot, hash) and term.head == head:
                if text.size < 8:
                    return number_in(slot)
                known = text_of(term)
                if not compare_bytes(known.data, known.size, text.data, text.size):
                    return number_in(slot)
            place = following(place, self.table.capacity)

        term = <Term*>extend(&self.terms, sizeof(Term))
        memset(term, 0, sizeof(Term))
        term.head = head
        self.grow(term, text.size + 2 * LONGEST_VARINT)
        term.size = write_varint(term.log, text.size) - term.log
        memcpy(term.log + term.size, text.data, text.size)
        term.size += text.size
        self.log_bytes += MALLOC_OVERHEAD
        insert(&self.table, hash, self.table.count)
        return self.table.count - 1

    cdef int grow(self, Term* term, size_t capacity) except -1 nogil:
        cdef void* log = realloc(term.log, capacity) if capacity < UINT32_MAX // 2 else NULL
        if log == NULL:
            out_of_memory()
        self.log_bytes += capacity - term.capacity
        term.log = <uint8_t*>log
        term.capacity = capacity
        return 0

    cdef int write_term(self, Term* term, LexiconWriter writer) except -1 nogil:
        cdef Slice text = text_of(term)
        cdef const uint8_t* at = text.data + text.size
        cdef const uint8_t* end = term.log + term.size
        cdef uint32_t frequency, position, document = <uint32_t>-1
        cdef bint has_weights = self.keeps_weights or is_uncounted_term(text)
        writer.begin_term(text, term.documents)
        while at < end:
            document += read_varint(&at)
            frequency = self.positions.size = 0
            while True:
                if self.keeps_positions:
                    position = read_varint(&at)
                    append(&self.positions, &position, sizeof(position))
                frequency += read_varint(&at) if has_weights else 1
                if at == end or at[0]:
                    break
                at += 1
            writer.add(
                document, frequency, <uint32_t*>self.positions.data, self.positions.size // 4
            )
        writer.end_term()
        free(term.log)
        term.log = NULL
        return 0
