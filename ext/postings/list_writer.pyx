"""The writer of posting lists. lists.pxd describes their shape."""

cimport cython
from libc.stdint cimport UINT16_MAX, uint16_t

from searchnode.native.base.buffer cimport append, append_byte, append_varint, release, reserve
from searchnode.native.base.machine cimport bit_width, prefetch
from searchnode.native.postings.bm25 cimport bound_of, strength
from searchnode.native.postings.codecs cimport LONGEST_CODE, encode_vbyte, pack, packed_size
from searchnode.native.postings.lists cimport (
    BITMAP, CHUNKED, GROUP_BYTES, GROUP_WORDS, LONGEST_SHORT_LIST, SHORT, SKIP_ENTRY, SPAN_HEADER,
)


@cython.final
cdef class ListWriter:
    def __init__(self, ListFormat format not None, StreamWriter blocks not None):
        self.format = format
        self.blocks = blocks
        self.codec = format.codec

    def __dealloc__(self):
        release(&self.span_last_ids)
        release(&self.span_ranks)
        release(&self.span_widths)
        release(&self.body)
        release(&self.bounds)
        release(&self.chunk_last_ids)
        release(&self.chunk_ends)
        release(&self.ranks)
        release(&self.span_frequencies)

    cdef void begin(self, uint64_t expected) noexcept nogil:
        self.is_bitmap = expected >= self.format.min_for_bitmap
        self.count = self.spanned = self.size = self.bound = 0
        self.span_last_ids.size = self.span_ranks.size = self.span_widths.size = 0
        self.last_id = <uint32_t>-1

    cdef inline int add(self, uint32_t id, uint32_t frequency) except -1 nogil:
        if self.is_bitmap:
            while id > <uint32_t>(self.last_id + GROUP_DOCUMENTS):
                self.close_group()
        elif self.waiting == self.format.chunk_size:
            self.close_chunk()
        self.ids[self.waiting] = id
        self.frequencies[self.waiting] = frequency - 1
        self.waiting += 1
        self.count += 1
        return 0

    cdef int add_all(
        self, const uint32_t* ids, const uint32_t* frequencies, int count
    ) except -1 nogil:
        cdef int i
        for i in range(count):
            prefetch(self.format.lengths + ids[i])  # For the chunk's bound.
            self.add(ids[i], frequencies[i])
        return 0

    cdef int add_pairs(
        self, const uint32_t* ids, const uint32_t* frequencies, const uint32_t* second, int count
    ) except -1 nogil:
        cdef int i
        for i in range(count):
            prefetch(self.format.lengths + ids[i])
            self.add(ids[i], frequencies[i])
            self.second_frequencies[self.waiting - 1] = second[i] - 1
        return 0

    cdef int finish(self, Buffer* descriptor) except -1 nogil:
        cdef uint8_t* end
        append_varint(descriptor, self.count)
        cdef bint is_short = self.count == self.waiting <= LONGEST_SHORT_LIST
        if is_short and not (self.is_bitmap or self.is_pair):
            append_byte(descriptor, SHORT)
            append_byte(descriptor, self.bound_of_waiting(0, self.waiting))
            self.ids_to_gaps()
            end = encode_vbyte(self.ids, self.waiting, reserve(descriptor, 2 * LONGEST_CODE))
            descriptor.size = encode_vbyte(self.frequencies, self.waiting, end) - descriptor.data
            self.waiting = 0
            return 0

        if self.is_bitmap:
            # Every bitmap covers the whole segment, so that any two can be read side by side.
            while <uint32_t>(self.last_id + 1) < self.format.documents:
                self.close_group()
            self.close_bitmap_span()
        else:
            self.close_chunk()
            self.close_chunked_span()
        append_byte(descriptor, BITMAP if self.is_bitmap else CHUNKED)
        append_byte(descriptor, self.bound)
        append_varint(descriptor, self.size)
        append_varint(descriptor, self.start // self.blocks.block_size)
        append_varint(descriptor, self.start % self.blocks.block_size)
        append_varint(descriptor, self.span_last_ids.size // 4)
        append(descriptor, self.span_last_ids.data, self.span_last_ids.size)
        append(descriptor, self.span_ranks.data, self.span_ranks.size)
        return append(descriptor, self.span_widths.data, self.span_widths.size)

    cdef uint8_t bound_of_waiting(self, int start, int end) noexcept nogil:
        cdef float norm, strongest = 0
        cdef int i
        if start == end:
            return 0
        for i in range(start, end):
            norm = self.format.bound_norms[self.format.lengths[self.ids[i]]]
            strongest = max(strongest, strength(self.frequencies[i] + 1, norm))
            if self.is_pair:
                strongest = max(strongest, strength(self.second_frequencies[i] + 1, norm))
        self.bound = max(self.bound, bound_of(strongest))
        return bound_of(strongest)

    cdef void ids_to_gaps(self) noexcept nogil:
        cdef int i
        for i in range(self.waiting - 1, 0, -1):
            self.ids[i] -= self.ids[i - 1] + 1
        self.ids[0] -= self.last_id + 1

    cdef int close_chunk(self) except -1 nogil:
        cdef uint8_t code[3 * LONGEST_CODE]
        cdef uint8_t bound = self.bound_of_waiting(0, self.waiting)
        cdef uint32_t last_id = self.ids[self.waiting - 1]
        self.ids_to_gaps()
        cdef uint8_t* end = self.codec.encode(self.ids, self.waiting, code)
        end = self.codec.encode(self.frequencies, self.waiting, end)
        if self.is_pair:
            end = self.codec.encode(self.second_frequencies, self.waiting, end)

        cdef size_t skip_data = SPAN_HEADER + SKIP_ENTRY * (self.bounds.size + 1)
        if skip_data + self.body.size + (end - code) > self.blocks.room():
            self.close_chunked_span()
            self.blocks.align(self.blocks.block_size)
        append(&self.body, code, end - code)
        cdef uint16_t chunk_end = self.body.size
        append(&self.chunk_last_ids, &last_id, 4)
        append(&self.chunk_ends, &chunk_end, 2)
        append_byte(&self.bounds, bound)
        self.last_id = last_id
        self.last_chunk_count = self.waiting
        self.waiting = 0
        return 0

    cdef int close_chunked_span(self) except -1 nogil:
        if not self.bounds.size:
            return 0
        cdef uint16_t[2] header = [self.bounds.size, self.last_chunk_count]
        self.note_span(
            SPAN_HEADER + SKIP_ENTRY * self.bounds.size + self.body.size,
            (self.bounds.size - 1) * self.format.chunk_size + self.last_chunk_count,
        )
        self.blocks.put(header, SPAN_HEADER)
        self.drain(&self.chunk_last_ids)
        self.drain(&self.chunk_ends)
        self.drain(&self.bounds)
        return self.drain(&self.body)

    cdef int close_group(self) except -1 nogil:
        cdef uint64_t words[GROUP_WORDS]
        cdef uint8_t bounds[GROUP_WORDS]
        cdef uint32_t all_bits = 0
        cdef int start, i = 0
        cdef uint32_t word
        for word in range(GROUP_WORDS):
            words[word] = 0
            start = i
            while i < self.waiting and self.ids[i] // 64 % GROUP_WORDS == word:
                words[word] |= 1ULL << (self.ids[i] % 64)
                all_bits |= self.frequencies[i]
                i += 1
            bounds[word] = self.bound_of_waiting(start, i)

        if not self.ranks.size:
            # Then the words of a group share a cache line.
            self.blocks.align(8 * GROUP_WORDS)
        cdef size_t postings = self.span_frequencies.size // 4 + self.waiting
        cdef size_t size = GROUP_BYTES * (self.ranks.size // 2 + 1) + packed_size(
            postings, max(self.width, bit_width(all_bits))
        )
        if size > self.blocks.room() or postings > UINT16_MAX:
            self.close_bitmap_span()
            self.blocks.align(self.blocks.block_size)
        cdef uint16_t rank = self.span_frequencies.size // 4
        append(&self.body, words, sizeof(words))
        append(&self.bounds, bounds, sizeof(bounds))
        append(&self.ranks, &rank, 2)
        append(&self.span_frequencies, self.frequencies, 4 * self.waiting)
        self.width = max(self.width, bit_width(all_bits))
        self.last_id += GROUP_DOCUMENTS
        self.waiting = 0
        return 0

    cdef int close_bitmap_span(self) except -1 nogil:
        if not self.ranks.size:
            return 0
        # Packed in place: a value never takes more room than it had.
        cdef Buffer* packed = &self.span_frequencies
        cdef uint32_t postings = packed.size // 4
        packed.size = pack(<uint32_t*>packed.data, postings, self.width, packed.data) - packed.data
        self.note_span(GROUP_BYTES * (self.ranks.size // 2) + packed.size, postings)
        append_byte(&self.span_widths, self.width)
        self.width = 0
        self.drain(&self.body)
        self.drain(&self.bounds)
        self.drain(&self.ranks)
        return self.drain(packed)

    cdef int note_span(self, size_t size, uint32_t postings) except -1 nogil:
        if not self.span_last_ids.size:
            self.start = self.blocks.offset()
        self.size = self.blocks.offset() + size - self.start
        append(&self.span_ranks, &self.spanned, 4)
        self.spanned += postings
        return append(&self.span_last_ids, &self.last_id, 4)

    cdef int drain(self, Buffer* part) except -1 nogil:
        self.blocks.put(part.data, part.size)
        part.size = 0
        return 0
