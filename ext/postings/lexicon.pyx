"""The reader of a segment's terms."""

cimport cython
from libc.stdint cimport SIZE_MAX, int64_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport (
    append, append_byte, append_varint, bytes_of, release, reserve, shared_start, slice_of,
)
from searchnode.native.base.machine cimport hash_bytes, load16, mix64
from searchnode.native.base.parts cimport TERMS
from searchnode.native.postings.lists cimport start_of
from searchnode.native.store.blocks cimport block_with


cdef enum:
    SHORT_COPY = 16


cdef inline int order_of(const uint8_t* term, size_t size, Slice text) noexcept nogil:
    """Terms mostly differ within a few bytes, and calling `memcmp` took a fifth of a walk."""
    cdef size_t i
    for i in range(min(size, text.size)):
        if term[i] != text.data[i]:
            return 1 if term[i] > text.data[i] else -1
    return (size > text.size) - (size < text.size)


cdef int append_entry(Buffer* entry, Slice text, const TermInfo* term) except -1:
    append_varint(entry, text.size)
    append(entry, text.data, text.size)
    append_varint(entry, term.number)
    append_varint(entry, term.descriptor.size)
    if term.descriptor.size:
        append(entry, term.descriptor.data, term.descriptor.size)
        append_varint(entry, term.positions_start)
        append_varint(entry, term.positions_size)
        append_varint(entry, term.list.extent)
        append_byte(entry, False)
    return 0


cdef class Lexicon:
    """`index` is that of the groups."""

    def __init__(
        self, ListFormat format not None, Stream lists not None, Stream positions, index, filter
    ):
        self.format, self.lists, self.positions = format, lists, positions
        self.entries = BlockSource()
        self.entries.key, self.entries.check = mix64(lists.key), ~lists.check
        self.entries.part = TERMS
        if index is not None:
            self.groups = Blocks(lists, index)
            self.filter, self.filter_memory = bytes_of(filter), filter
            self.term_count = self.groups.firsts[self.groups.count]
            self.dictionary_sizes = <const uint32_t*>self.groups.index_end
            self.key_starts = self.dictionary_sizes + self.groups.count
            self.keys = <const uint8_t*>(self.key_starts + self.groups.count + 1)

    def find(self, PageReader reader not None, bytes text not None):
        """The term's number, or None."""
        cdef TermInfo term
        self.look_up(reader, slice_of(text), &term)
        reader.let_go()
        return term.number if term.list.count else None

    def texts(self, PageReader reader not None):
        """Yields every term, in order."""
        cdef TermWalk walk = self.walk(reader)
        for number in range(self.term_count):
            walk.seek(number)
            yield walk.term.text.data[:walk.term.text.size]

    @cython.final
    cdef int look_up(self, PageReader reader, Slice text, TermInfo* term) except -1:
        cdef uint64_t hash = hash_bytes(text.data, text.size)
        cdef Block block = entry_block(self, hash)
        if reader.look_up(&block, 1, 0) or not parse_entry(block.data, text, term):
            self.read_term(reader, text, hash, term)
        return 0

    @cython.final
    cdef int read_term(
        self, PageReader reader, Slice text, uint64_t hash, TermInfo* term
    ) except -1:
        cdef TermWalk walk = self.walk(reader)
        cdef const ListInfo* list = &walk.term.list
        cdef Buffer* entry = &walk.entry
        cdef Block block
        walk.find(text, hash)
        append_entry(entry, text, &walk.term)
        if walk.term.descriptor.size and 0 < list.extent <= self.lists.block_size:
            entry.data[entry.size - 1] = True
            block = block_of(self.lists, start_of(list, self.lists.block_size), list.extent)
            append(entry, reader.peek(&block), block.size)
        block = entry_block(self, hash)
        block.data, block.size = entry.data, entry.size
        parse_entry(reader.keep(&block, 1.0 / (list.count + 1)), text, term)
        return 0

    @cython.final
    cdef int term(self, PageReader reader, uint32_t number, TermInfo* term) except -1:
        cdef TermWalk walk = self.walk(reader)
        walk.seek(number)
        return self.look_up(reader, walk.term.text, term)

    cdef uint32_t first_from(self, PageReader reader, bytes text) except? 0:
        cdef TermInfo term
        self.look_up(reader, slice_of(text), &term)
        return term.number

    cdef uint64_t locate(self, Slice text, uint64_t hash, Block* block) noexcept:
        cdef uint32_t group = self.group_of(text)
        block[0] = self.dictionary_of(group)
        block.low = self.groups.starts[group]
        cdef uint32_t terms = self.groups.firsts[group + 1] - self.groups.firsts[group]
        return (block.high - block.low) // max(terms, 1U)

    cdef TermWalk walk(self, PageReader reader):
        cdef TermWalk walk = TermWalk.__new__(TermWalk)
        walk.lexicon, walk.reader = self, reader
        return walk

    cdef PositionReader position_reader(self, PageReader reader):
        return PositionReader(self.format, self.positions, reader)

    @cython.final
    cdef uint32_t group_of(self, Slice text) noexcept:
        cdef uint32_t middle, low = 0, high = self.groups.count
        while high - low > 1:
            middle = (low + high) // 2
            if self.is_before(text, middle):
                high = middle
            else:
                low = middle
        return low

    @cython.final
    cdef inline bint is_before(self, Slice text, uint32_t group) noexcept:
        cdef const uint32_t* start = self.key_starts + group
        return group == self.groups.count or (
            order_of(self.keys + start[0], start[1] - start[0], text) > 0
        )

    @cython.final
    cdef Block dictionary_of(self, uint32_t group) noexcept:
        cdef size_t size = self.dictionary_sizes[group]
        cdef Block block = block_of(self.lists, self.groups.starts[group + 1] - size, size)
        block.part = TERMS
        return block


@cython.no_gc
cdef class TermWalk:
    def __dealloc__(self):
        release(&self.text)
        release(&self.copy)
        release(&self.entry)

    cdef int seek(self, uint32_t number) except -1:
        if number >= self.lexicon.term_count:
            raise IndexError(f"There is no term {number} among {self.lexicon.term_count}.")
        if not self.first <= number < self.end:
            self.load(block_with(self.lexicon.groups, number))
        if self.at == NULL or not 0 <= <int64_t>number - self.term.number < RESTART_EVERY:
            self.restart((number - self.first) // RESTART_EVERY)
        while self.term.number != number:
            self.step()
        parse_descriptor(self.term.descriptor, &self.term.list)
        return 0

    @cython.final
    cdef bint advance(self) except -1:
        if self.term.number + 1 >= self.lexicon.term_count:
            return False
        self.seek(self.term.number + 1)
        return True

    cdef bint skip_to(self, Slice text) except -1:
        if not self.lexicon.term_count:
            return False
        cdef bint is_next
        if not (self.end and self.lexicon.is_before(text, self.group + 1)):
            is_next = self.end and self.lexicon.is_before(text, self.group + 2)
            self.load(self.group + 1 if is_next else self.lexicon.group_of(text))
        return self.search(text) >= 0 or self.advance()

    cdef int find(self, Slice text, uint64_t hash) except -1:
        cdef Block block
        cdef uint32_t group = self.lexicon.group_of(text)
        block = self.lexicon.dictionary_of(group)
        block.low = self.lexicon.groups.starts[group]
        self.open(group, self.reader.peek(&block))
        cdef int order = self.search(text)
        self.term.number += order < 0
        if order:
            self.term.list.count = self.term.descriptor.size = 0
        self.end = 0
        return 0

    @cython.final
    cdef int load(self, uint32_t group) except -1:
        cdef Block block = self.lexicon.dictionary_of(group)
        self.end = 0
        self.reader.fetch_into(&block, &self.copy)
        self.open(group, block.data)
        return 0

    @cython.final
    cdef int search(self, Slice text) except -2:
        """Goes on to the dictionary's first term that is not below the text, or else to its last.
        Returns how that compares with the text: -1, 0 or 1."""
        cdef uint32_t here = 0 if self.at == NULL else self.term.number - self.first
        cdef uint32_t middle, low = here // RESTART_EVERY
        cdef uint32_t high = (self.end - self.first - 1) // RESTART_EVERY + 1
        cdef const uint8_t* at
        cdef size_t size
        while high - low > 1 and self.end:
            middle = (low + high) // 2
            if self.at != NULL and low == here // RESTART_EVERY:  # A walk mostly stays close by.
                middle = low + 1
            at = self.dictionary + load16(self.restarts + 2 * middle) + 1  # It shares nothing.
            size = read_varint(&at)
            if order_of(at, size, text) <= 0:
                low = middle
            else:
                high = middle
        if self.at == NULL or low > here // RESTART_EVERY:
            self.restart(low)
        # A term that shares more with the last than that did with the text is below it too.
        cdef int order = -1
        cdef size_t matched = SIZE_MAX
        while order < 0 and <uint32_t>(self.term.number + 1) < self.end:
            if <size_t>self.step() <= matched:
                matched = shared_start(self.term.text, text)
                order = (
                    (self.text.size > text.size) - (self.text.size < text.size)
                    if matched == min(self.text.size, text.size)
                    else 1 if self.text.data[matched] > text.data[matched] else -1
                )
        if self.end:
            parse_descriptor(self.term.descriptor, &self.term.list)
        return order

    @cython.final
    cdef void open(self, uint32_t group, const uint8_t* dictionary) noexcept:
        cdef const uint32_t* first = self.lexicon.groups.firsts + group
        self.first, self.end, self.dictionary, self.at = first[0], first[1], dictionary, NULL
        self.group = group
        self.restarts = dictionary + self.lexicon.dictionary_sizes[group]
        self.restarts -= 2 * max((self.end - self.first + RESTART_EVERY - 1) // RESTART_EVERY, 1U)

    @cython.final
    cdef void restart(self, uint32_t restart) noexcept:
        """The next step is to that term."""
        self.at = self.dictionary + load16(self.restarts + 2 * restart)
        self.term.number = self.first + restart * RESTART_EVERY - 1

    @cython.final
    cdef inline int step(self) except -1:
        """Returns how many bytes it shares with the last term. The descriptor is left to parse."""
        cdef TermInfo* term = &self.term
        term.number += 1
        cdef size_t shared = read_varint(&self.at)
        self.text.size = shared
        cdef size_t size = read_varint(&self.at)
        cdef uint8_t* end = reserve(&self.text, size)
        if size <= SHORT_COPY:  # Both have room beyond, and a fixed size needs no call.
            memcpy(end, self.at, SHORT_COPY)
        else:
            memcpy(end, self.at, size)
        self.text.size += size
        term.text, self.at = Slice(self.text.data, self.text.size), self.at + size
        if self.lexicon.positions is not None:
            term.positions_start += term.positions_size
            if (term.number - self.first) % RESTART_EVERY == 0:
                term.positions_start = read_varint(&self.at)
            term.positions_size = read_varint(&self.at)
        term.descriptor.size = read_varint(&self.at)
        term.descriptor.data, self.at = self.at, self.at + term.descriptor.size
        return shared
