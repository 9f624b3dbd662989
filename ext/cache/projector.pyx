"""Builds projections, and opens them."""

cimport cython
from libc.stdint cimport UINT16_MAX, UINT32_MAX, uint32_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport (
    Buffer, append, append_varint, read_varint, release, slice_of,
)
from searchnode.native.base.machine cimport OVERREAD, hash_bytes, load64, mix64
from searchnode.native.base.parts cimport PROJECTIONS
from searchnode.native.cache.directory cimport OFFSET_UNIT, PAGE_SIZE, pair_hash, size_on_disk
from searchnode.native.postings.cursor cimport BATCH_ROOM, read_frequencies
from searchnode.native.postings.lexicon cimport append_entry, parse_entry, spans_of
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.postings.lists cimport parse_descriptor
from searchnode.native.postings.segments cimport SegmentView, bare_view
from searchnode.native.search.context cimport Context
from searchnode.native.store.pages cimport Block, block_of
from searchnode.native.store.streams cimport CHECKSUM_SIZE, StreamWriter

from searchnode.errors import DamagedIndexError
from searchnode.native.store.streams import with_checksums


class ProjectionGoneError(DamagedIndexError):
    """It was evicted or moved, or is damaged. The query starts over with the lists."""

    def __init__(self):
        super().__init__("A projection cannot be read.")


def hash_of_pair(uint64_t segment, bytes first not None, bytes second not None):
    first, second = sorted((first, second))
    return pair_hash(segment, hash_bytes(first, len(first)), hash_bytes(second, len(second)))


@cython.final
cdef class Projection(Stream):
    def as_stored(self):
        return with_checksums(memoryview(self.content)[:self.size], self.key, 0, PAGE_SIZE)

    cdef int fail(self, uint64_t number, str fault) except -1:
        self.has_failed = True
        raise ProjectionGoneError

    cdef void set_identity(self) noexcept:
        """A listing that is damaged in any way then fails the checksums."""
        cdef uint64_t listing = self.size << 32 | <uint32_t>self.head_size << 16 | self.serial
        self.key = mix64(self.hash + listing)
        self.check, self.part, self.name = self.hash, PROJECTIONS, "a projection"
        self.page_size, self.trailer_size, self.value_pages = PAGE_SIZE, CHECKSUM_SIZE, UINT32_MAX
        self.value_offsets = &self.offset

    cdef int open(self, PageReader reader, const Slice* texts, TermInfo* terms) except -1:
        """One of up to a block is cached whole, as a term is with its list."""
        cdef uint64_t start = 0
        cdef Block block
        if not sizeof(uint64_t) < self.head_size <= self.size:
            self.fail(0, "has a damaged listing")
        if self.content is not None:
            block.data = self.content
        else:
            start = 0 if self.size <= self.block_size else self.size - self.head_size
            block = block_of(self, start, self.size - start)
            block.low = 0
            if reader.look_up(&block, 1, 0):
                block.data = reader.peek(&block)
                block.data = reader.keep(&block, 0)
        if not self.parse(block.data + (self.size - self.head_size - start), texts, terms):
            self.fail(0, "has another pair's projection")
        self.lists[0].source = <void*>self
        if not start:
            self.lists[0].bytes = block.data
        self.lists[1] = self.lists[0]
        self.lists[1].skips_frequencies = True
        return 0

    cdef bint parse(self, const uint8_t* at, const Slice* texts, TermInfo* terms) noexcept:
        cdef size_t size
        cdef int side
        if load64(at) != self.segment:
            return False
        at += sizeof(uint64_t)
        for side in range(2):
            size = read_varint(&at)
            if not parse_entry(at, texts[side], &terms[side]):
                return False
            at += size
        memset(self.lists, 0, sizeof(ListInfo))
        if size := read_varint(&at):
            parse_descriptor(Slice(at, size), self.lists)
        return True


cdef Projection listed(
    File store, Lexicon lexicon, uint64_t segment, uint64_t hash, const Listing* listing
):
    cdef Projection found = Projection.__new__(Projection)
    found.file, found.block_size = store, lexicon.lists.block_size
    found.hash, found.segment, found.serial = hash, segment, listing.serial
    found.size, found.head_size = listing.size, listing.head_size
    found.offset = <uint64_t>listing.offset * OFFSET_UNIT
    found.set_identity()
    return found


cdef Projection project(
    Conjunction matches, Lexicon lexicon, uint64_t segment, const TermInfo* terms, uint16_t serial,
    size_t largest,
):
    cdef SegmentView view = bare_view(lexicon)
    cdef uint32_t frequencies[2][BATCH_ROOM]
    cdef int side, count = 0
    blocks = {}
    cdef StreamWriter stream = StreamWriter(blocks.__setitem__, lexicon.lists.block_size)
    cdef ListWriter writer = ListWriter(lexicon.format, stream)
    writer.is_pair = True
    writer.begin(0)
    matches.reset(&view, 2, spans_of(terms, 2))
    for side in range(2):
        matches.add(lexicon.lists, &terms[side].list, 1)
    matches.start()
    with nogil:
        while stream.offset() <= largest and (count := matches.next(0)):
            for side in range(2):
                read_frequencies(
                    &matches.clauses[side].cursor, matches.ids, count, frequencies[side]
                )
            writer.add_pairs(matches.ids, frequencies[0], frequencies[1], count)
    if count or matches.context.deadline.was_missed:
        return None
    cdef bytes head = head_of(segment, terms, writer)
    if len(head) > UINT16_MAX:
        return None

    cdef Projection built = Projection.__new__(Projection)
    built.size, built.head_size = stream.finish() + len(head), len(head)
    built.content = b"".join((*blocks.values(), head, bytes(<int>OVERREAD)))
    built.block_size, built.segment, built.serial = stream.block_size, segment, serial
    built.hash = pair_hash(
        segment, hash_bytes(terms[0].text.data, terms[0].text.size),
        hash_bytes(terms[1].text.data, terms[1].text.size),
    )
    built.set_identity()
    return built


cdef bytes head_of(uint64_t segment, const TermInfo* terms, ListWriter writer):
    """It finishes the list."""
    cdef Buffer head = Buffer(NULL, 0, 0), part = Buffer(NULL, 0, 0)
    cdef int i
    try:
        append(&head, &segment, sizeof(segment))
        for i in range(3):
            part.size = 0
            if i < 2:
                append_entry(&part, terms[i].text, &terms[i])
            elif writer.count:
                writer.finish(&part)
            append_varint(&head, part.size)
            append(&head, part.data, part.size)
        return head.data[:head.size]
    finally:
        release(&head)
        release(&part)


@cython.final
cdef class Projector:
    """For pairs that no query has in hand: those of a cache plan."""

    cdef Conjunction matches
    cdef PageReader reader
    cdef Context context

    def __init__(self, PageReader reader not None):
        self.matches, self.reader = Conjunction(), reader
        self.matches.context, self.context.reader = &self.context, <void*>reader

    @property
    def blocks_read(self):
        return self.context.work.blocks

    def project(
        self, Lexicon lexicon not None, uint64_t segment, bytes first not None,
        bytes second not None, size_t largest,
    ):
        """None, if the segment lacks a term. Raises OverflowError beyond `largest` on disk."""
        cdef TermInfo terms[2]
        first, second = sorted((first, second))
        try:
            lexicon.look_up(self.reader, slice_of(first), &terms[0])
            lexicon.look_up(self.reader, slice_of(second), &terms[1])
            if first == second or not (terms[0].list.count and terms[1].list.count):
                return None
            built = project(self.matches, lexicon, segment, terms, 0, largest)
            if built is None or size_on_disk(built.size) > largest:
                raise OverflowError
            return built
        finally:
            self.reader.finish()
