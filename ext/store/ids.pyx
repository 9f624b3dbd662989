"""The reader and the writers of ids."""

cimport cython
from libc.stdint cimport UINT16_MAX, uint8_t, uint16_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from searchnode.native.base.buffer cimport (
    append, append_byte, release, reserve, scratch, shared_start, slice_of,
)
from searchnode.native.base.hash_table cimport (
    following, has_tag, home_of, insert, number_in, resize, slot_of,
)
from searchnode.native.base.machine cimport (
    bit_width, compare_bytes, hash_bytes, load16, load64, prefetch,
)
from searchnode.native.store.blocks cimport Blocks, last_not_above
from searchnode.native.store.pages cimport Block, bytes_at, open_extent


cdef enum:
    # So many runs share the start of the first of them.
    RUNS_A_BASE = 16
    # A run starts with two bytes: how much it shares, and how much follows the number that counts.
    RUN_HEADER = 2
    LONGEST_SHARED = 255
    LARGEST_BLOCK = 32768  # With the longest id, its places still have 16 bits.
    LONGEST_COUNT = 5  # in digits


cdef inline size_t count_up(uint8_t* id, size_t size, size_t tail, uint32_t steps) noexcept nogil:
    """Adds to the digits that end `tail` bytes before the id does. Returns its new size."""
    cdef size_t place = size - tail
    while steps:
        if place and c"0" <= id[place - 1] <= c"9":
            place -= 1
            steps += id[place] - c"0"
        else:
            memmove(id + place + 1, id + place, size - place)
            size += 1
        id[place], steps = c"0" + steps % 10, steps // 10
    return size


cdef inline int slot_size(uint32_t count) noexcept:
    """A slot has a number, and at least eight bits of the hash over it."""
    return 4 if count < 1 << 24 else 5


cdef inline uint64_t tag_of(uint64_t hash, uint32_t count) noexcept:
    return (hash >> 32 << bit_width(count)) & ((1ULL << 8 * slot_size(count)) - 1)


cdef class Ids(Records):
    def __init__(self, Blocks blocks, Stream table not None):
        super().__init__(blocks)
        self.table = table

    def find(self, PageReader reader not None, bytes key not None):
        """The number of the document with this id, or None."""
        cdef Buffer memory = Buffer(NULL, 0, 0)
        cdef Extent table
        table.copy = memory
        open_extent(&table, self.table, 0, self.table.size)
        try:
            number = self.look_up(reader, slice_of(key), &table, &memory)
        finally:
            release(&memory)
            release(&table.copy)
            reader.let_go()
        return number if number >= 0 else None

    cdef void expect(self, const Block* block, uint64_t place) noexcept nogil:
        """Where the run would be if all were alike."""
        cdef size_t runs = load16(block.data), body = 4 + 4 * runs
        cdef float share = <float><uint32_t>place / (<uint32_t>place + (place >> 32))
        cdef int line
        for line in range(-1, 2):
            prefetch(block.data + 2 * <size_t>(share * runs) + 64 * line)
            prefetch(block.data + 2 * <size_t>((1 + share) * runs) + 64 * line)
            prefetch(block.data + body + <size_t>(share * (block.size - body)) + 64 * line)

    cdef Slice take(
        self, PageReader reader, const Block* block, uint64_t place, Buffer* memory
    ) except * nogil:
        cdef const uint16_t* firsts = <const uint16_t*>block.data + 1
        cdef const uint16_t* starts = firsts + load16(block.data)
        cdef uint32_t number = last_not_above(firsts, starts - firsts, <uint32_t>place)
        cdef const uint8_t* run = block.data + starts[number]
        cdef size_t shared = run[0], own = starts[number + 1] - starts[number] - RUN_HEADER
        memory.size = 0
        cdef uint8_t* id = reserve(memory, shared + own + LONGEST_COUNT)
        memcpy(id, block.data + starts[number - number % RUNS_A_BASE] + RUN_HEADER, shared)
        memcpy(id + shared, run + RUN_HEADER, own)
        return Slice(id, count_up(id, shared + own, run[1], <uint32_t>place - firsts[number]))

    cdef int64_t look_up(
        self, PageReader reader, Slice key, Extent* table, Buffer* memory
    ) except -2:
        cdef int size = slot_size(self.count)
        cdef uint64_t hash = hash_bytes(key.data, key.size), capacity = self.table.size // size
        cdef uint64_t slot, place = home_of(hash, capacity), mask = (1ULL << 8 * size) - 1
        cdef Slice found
        while slot := load64(bytes_at(reader, table, place * size, size, memory)) & mask:
            slot ^= tag_of(hash, self.count)
            if 0 < slot <= self.count:
                found = self.get(reader, slot - 1, memory)
                if not compare_bytes(found.data, found.size, key.data, key.size):
                    return slot - 1
            place = following(place, capacity)
        return -1


cdef class IdWriter:
    """`expected` spares the table from growing, when for a moment it takes twice the memory."""

    def __init__(self, BlockWriter blocks not None, StreamWriter table not None, expected=0):
        self.blocks, self.table_stream = blocks, table
        resize(&self.table, expected)

    def __dealloc__(self):
        free(self.table.slots)
        release(&self.run_firsts)
        release(&self.run_ends)
        release(&self.runs)
        release(&self.base)
        release(&self.last_id)
        release(&self.expected)

    def finish(self):
        """The stored table is four fifths full."""
        self.end_block()
        self.blocks.finish()
        cdef int size = slot_size(self.count)
        cdef uint64_t slot, place, capacity = self.table.count + self.table.count // 4 + 1
        cdef uint64_t mask = (1ULL << 8 * size) - 1
        cdef uint8_t* slots = scratch(&self.runs, capacity * size)
        memset(slots, 0, capacity * size)
        for slot in self.table.slots[:self.table.capacity]:
            if slot:
                place = home_of(slot, capacity)
                while load64(slots + place * size) & mask:
                    place = following(place, capacity)
                slot = tag_of(slot, self.count) | <uint32_t>slot
                memcpy(slots + place * size, &slot, size)
        self.table_stream.put(slots, capacity * size)
        release(&self.runs)

    @cython.final
    cdef int put(self, Slice key) except -1:
        insert(&self.table, hash_bytes(key.data, key.size), self.count)
        return self.write(key)

    @cython.final
    cdef int write(self, Slice key) except -1:
        cdef size_t shared = 0, size = 2 * self.run_ends.size + self.runs.size
        cdef size_t largest = min(self.blocks.stream.block_size // 2, <size_t>LARGEST_BLOCK)
        if size >= largest or self.count - self.blocks.records == UINT16_MAX:
            self.end_block()
        cdef uint16_t end, first = self.count - self.blocks.records
        if not (first and self.extends_run(key)):
            if self.run_firsts.size // 2 % RUNS_A_BASE:
                shared = shared_start(key, Slice(self.base.data, self.base.size))
                shared = min(shared, <size_t>LONGEST_SHARED)
            else:
                memcpy(scratch(&self.base, key.size), key.data, key.size)
            self.run_start, self.run_length = self.runs.size, 0
            append_byte(&self.runs, shared)
            append_byte(&self.runs, 0)
            append(&self.runs, key.data + shared, key.size - shared)
            end = self.runs.size
            append(&self.run_firsts, &first, 2)
            append(&self.run_ends, &end, 2)
        memcpy(scratch(&self.last_id, key.size), key.data, key.size)
        self.run_length += 1
        self.count += 1
        return 0

    @cython.final
    cdef bint extends_run(self, Slice key) except -1:
        """A run's second id shows which number counts."""
        cdef size_t size = self.last_id.size, tail = self.runs.data[self.run_start + 1]
        if self.run_length == 1:
            while tail < min(size, key.size, <size_t>LONGEST_SHARED) and (
                self.last_id.data[size - 1 - tail] == key.data[key.size - 1 - tail]
            ):
                tail += 1
        cdef uint8_t* id = <uint8_t*>memcpy(scratch(&self.expected, size), self.last_id.data, size)
        if compare_bytes(id, count_up(id, size, tail, 1), key.data, key.size):
            return False
        self.runs.data[self.run_start + 1] = tail
        return True

    @cython.final
    cdef int end_block(self) except -1:
        """Blocks are of an even size, so that their numbers can be read in place."""
        cdef uint16_t i, count = self.run_firsts.size // 2, body = 4 + 4 * count
        if not count:
            return 0
        for i in range(count):
            (<uint16_t*>self.run_ends.data)[i] += body
        if self.runs.size % 2:
            append_byte(&self.runs, 0)
        self.blocks.stream.put(&count, 2)
        self.blocks.stream.put(self.run_firsts.data, self.run_firsts.size)
        self.blocks.stream.put(&body, 2)
        self.blocks.stream.put(self.run_ends.data, self.run_ends.size)
        self.blocks.stream.put(self.runs.data, self.runs.size)
        self.run_firsts.size = self.run_ends.size = self.runs.size = 0
        return self.blocks.end_block(self.count - self.blocks.records)


@cython.final
cdef class ReplacingIdWriter(IdWriter):
    """Keeps its keys in memory too, so that one can be found, or given again, while writing."""

    def __cinit__(self):
        cdef size_t start = 0
        append(&self.key_ends, &start, sizeof(start))

    def __dealloc__(self):
        release(&self.keys)
        release(&self.key_ends)

    @property
    def memory(self):
        return self.keys.capacity + self.key_ends.capacity + 8 * self.table.capacity

    def find(self, bytes key not None):
        cdef uint64_t* slot = self.slot_for(slice_of(key), hash_bytes(key, len(key)))
        return number_in(slot[0]) if slot[0] else None

    def add_id(self, bytes key not None):
        """Returns the number that the key had until now, or None."""
        cdef uint64_t hash = hash_bytes(key, len(key))
        cdef uint64_t* slot = self.slot_for(slice_of(key), hash)
        append(&self.keys, <const char*>key, len(key))
        append(&self.key_ends, &self.keys.size, sizeof(size_t))
        if not slot[0]:
            self.put(slice_of(key))
            return None
        replaced = number_in(slot[0])
        slot[0] = slot_of(hash, self.count)
        self.write(slice_of(key))
        return replaced

    cdef uint64_t* slot_for(self, Slice key, uint64_t hash) noexcept:
        cdef uint64_t slot, place = home_of(hash, self.table.capacity)
        cdef size_t* ends
        while slot := self.table.slots[place]:
            if has_tag(slot, hash):
                ends = <size_t*>self.key_ends.data + number_in(slot)
                if not compare_bytes(
                    self.keys.data + ends[0], ends[1] - ends[0], key.data, key.size
                ):
                    break
            place = following(place, self.table.capacity)
        return &self.table.slots[place]
