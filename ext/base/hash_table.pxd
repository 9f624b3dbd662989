# The hash table: open addressing, from a key's hash to a number. It holds no keys: whoever finds a
# slot with the right tag compares the key that the number leads to. Segments and the cache
# directory store the slots as they are.

from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from searchnode.native.base.buffer cimport out_of_memory
from searchnode.native.base.machine cimport allocate_huge


# All zeros is an empty table. Its owner frees `slots`.
cdef struct HashTable:
    uint64_t* slots  # the hash's upper half as a tag, then number + 1; 0 is free
    uint64_t capacity
    uint64_t count


cdef inline uint64_t home_of(uint64_t hash, uint64_t capacity) noexcept nogil:
    return (hash >> 32) * capacity >> 32


cdef inline uint64_t following(uint64_t place, uint64_t capacity) noexcept nogil:
    return place + 1 if place + 1 < capacity else 0


cdef inline bint has_tag(uint64_t slot, uint64_t hash) noexcept nogil:
    return slot >> 32 == hash >> 32


cdef inline uint32_t number_in(uint64_t slot) noexcept nogil:
    return <uint32_t>slot - 1


cdef inline uint64_t slot_of(uint64_t hash, uint32_t number) noexcept nogil:
    return hash >> 32 << 32 | (number + 1)


cdef inline void place_slot(HashTable* table, uint64_t slot) noexcept nogil:
    cdef uint64_t place = home_of(slot, table.capacity)
    while table.slots[place]:
        place = following(place, table.capacity)
    table.slots[place] = slot


# Sizes the table for `count` entries at a load of two thirds. Returns whether there was memory.
cdef inline bint try_resize(HashTable* table, uint64_t count) noexcept nogil:
    cdef HashTable old = table[0]
    cdef uint64_t place, capacity = count + count // 2 + 2
    cdef uint64_t* slots = <uint64_t*>allocate_huge(capacity * sizeof(uint64_t))
    if slots == NULL:
        return False
    memset(slots, 0, capacity * sizeof(uint64_t))
    table.slots = slots
    table.capacity = capacity
    for place in range(old.capacity):
        if old.slots[place]:
            place_slot(table, old.slots[place])
    free(old.slots)
    return True


cdef inline int resize(HashTable* table, uint64_t count) except -1 nogil:
    return 0 if try_resize(table, count) else out_of_memory()


# Takes out a slot that is there. Later slots of its run move back, so that all are still found.
cdef inline void remove_slot(HashTable* table, uint64_t slot) noexcept nogil:
    cdef uint64_t capacity = table.capacity, hole = home_of(slot, capacity), place, home
    while table.slots[hole] != slot:
        hole = following(hole, capacity)
    place = following(hole, capacity)
    while slot := table.slots[place]:
        home = home_of(slot, capacity)
        if (home <= hole) + (hole < place) + (place < home) == 2:  # In this order round the table.
            table.slots[hole], hole = slot, place
        place = following(place, capacity)
    table.slots[hole] = 0


cdef inline int insert(HashTable* table, uint64_t hash, uint32_t number) except -1 nogil:
    if (table.count + 1) * 3 > table.capacity * 2:
        resize(table, 2 * table.count + 16)
    place_slot(table, slot_of(hash, number))
    table.count += 1
    return 0
