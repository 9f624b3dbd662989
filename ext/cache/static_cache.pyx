"""The static cache."""

cimport cython
from libc.stdint cimport UINT16_MAX, UINT32_MAX
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

from searchnode.native.base.hash_table cimport (
    following, has_tag, home_of, insert, number_in, resize,
)
from searchnode.native.base.machine cimport OVERREAD, allocate_huge_within, hash_bytes
from searchnode.native.postings.lists cimport SPAN_ENTRY, parse_descriptor


cdef enum:
    SLOT_SIZE = 12  # eight bytes, at a load of two thirds

# What an item with a number for its key takes beside its value.
OVERHEAD = SLOT_SIZE + sizeof(Item) + 8


@cython.final
cdef class StaticCache:
    def __init__(self, size_t capacity):
        # A slot has 32 bits for an item's place, in units of eight bytes.
        self.limit = self.capacity = min(capacity, 8 * <size_t>(UINT32_MAX - 1))
        self.memory = <uint8_t*>allocate_huge_within(self.capacity + OVERREAD)
        if self.memory == NULL:
            raise MemoryError()
        resize(&self.table, 0)

    def __dealloc__(self):
        free(self.memory)
        free(self.table.slots)

    @property
    def used(self):
        return self.filled + SLOT_SIZE * self.table.count

    def shrink(self):
        """Shrinks the table to what `used` charges for it."""
        resize(&self.table, self.table.count)

    def add_document(self, uint32_t number, bytes json not None):
        if self.find_number(document_key(number)) != NULL:
            return True
        cdef uint8_t* value = self.add_number(document_key(number), BYTES, len(json))
        if value != NULL:
            memcpy(value, <const char*>json, len(json))
        return value != NULL

    cdef const Item* find(self, Slice key) noexcept nogil:
        cdef uint64_t slot, hash = hash_bytes(key.data, key.size)
        cdef uint64_t place = home_of(hash, self.table.capacity)
        cdef const Item* item
        while slot := self.table.slots[place]:
            if has_tag(slot, hash):
                item = <const Item*>(self.memory + 8 * <size_t>number_in(slot))
                if item.key_size == key.size and not memcmp(item + 1, key.data, key.size):
                    return item
            place = following(place, self.table.capacity)
        return NULL

    cdef const Item* find_number(self, uint64_t key) noexcept nogil:
        return self.find(Slice(<const uint8_t*>&key, sizeof(key)))

    cdef uint8_t* add(self, Slice key, Form form, size_t size) except? NULL:
        cdef size_t whole = sizeof(Item) + aligned(key.size) + aligned(size)
        cdef size_t used = self.filled + whole + SLOT_SIZE * (self.table.count + 1)
        if used > min(self.limit, self.capacity) or key.size > UINT16_MAX or size > UINT32_MAX:
            return NULL
        cdef Item* item = <Item*>(self.memory + self.filled)
        item[0] = Item(size, key.size, form)
        memcpy(item + 1, key.data, key.size)
        insert(&self.table, hash_bytes(key.data, key.size), self.filled // 8)
        self.filled += whole
        return <uint8_t*>value_of(item)

    cdef uint8_t* add_number(self, uint64_t key, Form form, size_t size) except? NULL:
        return self.add(Slice(<const uint8_t*>&key, sizeof(key)), form, size)

    cdef bint substitute(self, TermInfo* term) noexcept nogil:
        cdef const Item* item = self.find_number(term.number)
        if item == NULL:
            return False
        if item.form == COPIED:
            term.list.held_spans, term.list.first_offset = <const uint8_t**>value_of(item), 0
        elif item.form == WRITTEN:
            term.list = (<const ListInfo*>value_of(item))[0]
        else:
            term.list.parts = <const ListInfo*>value_of(item)
        return True

    cdef bint find_pair(self, uint32_t term, uint32_t partner, ListInfo* list) noexcept nogil:
        cdef const Item* item = self.find_number(pair_key(term, partner))
        if item == NULL:
            return False
        if not item.size:
            memset(list, 0, sizeof(ListInfo))
            return True
        cdef const uint8_t* value = value_of(item)
        parse_descriptor(Slice(value, 0), list)
        cdef size_t descriptor_size = list.data + SPAN_ENTRY * list.span_count - value
        list.size += descriptor_size
        list.held_spans = <const uint8_t**>(value + aligned(descriptor_size))
        list.is_raw, list.skips_frequencies = item.form == PAIRED_RAW, term > partner
        return True
