"""Readers and writers of records."""

cimport cython
from libc.stdlib cimport free

from searchnode.native.base.buffer cimport (
    LONGEST_VARINT, append, read_varint, release, write_varint,
)
from searchnode.native.base.hash_table cimport (
    following, has_tag, home_of, insert, number_in, resize, slot_of,
)
from searchnode.native.base.machine cimport compare_bytes, hash_bytes, load64, prefetch
from searchnode.native.store.pages cimport byte_at


cdef class Records:
    def __init__(self, Stream data not None, Stream ends not None):
        self.data = data
        self.ends = ends
        self.count = ends.size // 8

    def read(self, uint32_t number):
        cdef uint64_t start, end
        self.extent(number, &start, &end)
        return self.data.read(start, end - start)

    @cython.final
    cdef int extent(self, uint32_t number, uint64_t* start, uint64_t* end) except -1:
        if number >= self.count:
            raise IndexError(f"There is no record {number} among {self.count}.")
        start[0] = load64(byte_at(self.ends, 8ULL * (number - 1))) if number else 0
        end[0] = load64(byte_at(self.ends, 8ULL * number))
        return 0


@cython.final
cdef class KeyedRecords(Records):
    def __init__(self, Stream data, Stream ends, Stream table not None):
        super().__init__(data, ends)
        self.table = table
        self.capacity = table.size // 8

    def key(self, uint32_t number):
        cdef Record record
        self.record(number, &record)
        return record.key.data[:record.key.size]

    def find(self, bytes key not None):
        """The number of the record with this key, or None."""
        cdef Record record
        number = self.look_up(slice_of(key), hash_bytes(key, len(key)), &record)
        return number if number >= 0 else None

    cdef int record(self, uint32_t number, Record* record) except -1:
        cdef uint64_t start, end
        self.extent(number, &start, &end)
        cdef const uint8_t* at = self.data.view(start, end - start)
        cdef const uint8_t* stop = at + (end - start)
        record.key.size = read_varint(&at)
        record.key.data = at
        record.value.data = at + record.key.size
        record.value.size = stop - record.value.data
        return 0

    cdef int64_t look_up(self, Slice key, uint64_t hash, Record* record) except -2:
        cdef uint64_t slot, place = home_of(hash, self.capacity)
        while slot := load64(byte_at(self.table, 8 * place)):
            if has_tag(slot, hash):
                self.record(number_in(slot), record)
                if not compare_bytes(record.key.data, record.key.size, key.data, key.size):
                    return number_in(slot)
            place = following(place, self.capacity)
        return -1

    cdef int prefetch_slot(self, uint64_t hash) except -1:
        prefetch(byte_at(self.table, 8 * home_of(hash, self.capacity)))
        return 0

    cdef int64_t guess(self, uint64_t hash) except -2:
        cdef uint64_t slot, place = home_of(hash, self.capacity)
        while slot := load64(byte_at(self.table, 8 * place)):
            if has_tag(slot, hash):
                return number_in(slot)
            place = following(place, self.capacity)
        return -1

    cdef int prefetch_extent(self, uint32_t number) except -1:
        prefetch(byte_at(self.ends, 8ULL * number))
        return 0

    cdef int prefetch_record(self, uint32_t number) except -1:
        cdef uint64_t start, end
        self.extent(number, &start, &end)
        prefetch(byte_at(self.data, start))
        prefetch(byte_at(self.data, end - 1))
        return 0


cdef class RecordWriter:
    def __init__(self, StreamWriter data not None, StreamWriter ends not None):
        self.data = data
        self.ends = ends

    def add(self, bytes record not None):
        self.data.put(<const char*>record, len(record))
        self.end_record()

    cdef int end_record(self) except -1 nogil:
        cdef uint64_t end = self.data.offset()
        self.count += 1
        return self.ends.put(&end, sizeof(end))


cdef class KeyedRecordWriter(RecordWriter):
    """`expected` spares the table from growing, when for a moment it takes twice the memory."""

    def __init__(self, data, ends, StreamWriter table not None, uint64_t expected=0):
        super().__init__(data, ends)
        self.table_stream = table
        resize(&self.table, expected)

    def __dealloc__(self):
        free(self.table.slots)

    def finish(self):
        if self.table.capacity > 2 * self.table.count:
            resize(&self.table, self.table.count)
        self.table_stream.put(self.table.slots, 8 * self.table.capacity)

    cdef int write_record(self, Slice key, Slice value) except -1 nogil:
        cdef uint8_t size[LONGEST_VARINT]
        self.data.put(size, write_varint(size, key.size) - size)
        self.data.put(key.data, key.size)
        self.data.put(value.data, value.size)
        return self.end_record()

    cdef int put(self, Slice key, Slice value) except -1 nogil:
        insert(&self.table, hash_bytes(key.data, key.size), self.count)
        return self.write_record(key, value)


@cython.final
cdef class IdWriter(KeyedRecordWriter):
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
            self.put(slice_of(key), Slice(NULL, 0))
            return None
        replaced = number_in(slot[0])
        slot[0] = slot_of(hash, self.count)
        self.write_record(slice_of(key), Slice(NULL, 0))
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
