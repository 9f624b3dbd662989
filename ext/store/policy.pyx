"""What all policies share: entries by key, queues, and the byte budget."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from searchnode.native.base.hash_table cimport (
    HashTable, following, has_tag, place_slot, remove_slot, slot_of,
)
from searchnode.native.base.machine cimport allocate_huge


cdef enum:
    MAX_SLOTS = 1 << 29
    TABLE_PLACES = 2  # for each slot
    SAMPLED_SLOTS = 16


cdef class Store:
    cdef void discard(self, const Entry* entry) noexcept nogil:
        pass


@cython.final
cdef class KeyCollector(Store):
    cdef list keys

    def __init__(self):
        self.keys = []

    cdef void discard(self, const Entry* entry) noexcept nogil:
        with gil:
            self.keys.append(entry.key)


cdef inline bint precedes(const QueueItem* a, const QueueItem* b) noexcept nogil:
    return a.priority < b.priority or (a.priority == b.priority and a.tick < b.tick)


cdef class Policy:
    def __cinit__(self):
        self.state = &self.own_state
        self.state.free_slot, self.state.max_slots = NONE, MAX_SLOTS
        self.queue_count = self.reads_saved = 1

    def __init__(self, uint64_t capacity):
        self.state.capacity = capacity

    def __dealloc__(self):
        free(self.own_memory)

    @property
    def capacity(self):
        return self.state.capacity

    @property
    def used(self):
        return self.state.used

    def __contains__(self, uint64_t key):
        return self.cached(key) != NONE

    def use(self, uint64_t key, double benefit=1):
        """Whether the key is cached; if so, this counts as a use of it."""
        cdef int slot = self.cached(key)
        if slot != NONE:
            self.touch(slot, benefit)
        return slot != NONE

    def offer(self, uint64_t key, uint64_t size, double benefit=1):
        """The keys evicted to make room, in order; None if the key is not admitted."""
        cdef KeyCollector evicted = KeyCollector()
        return None if self.insert(key, size, benefit, evicted) == NONE else evicted.keys

    def set_capacity(self, uint64_t capacity):
        """Returns the keys that no longer fit."""
        cdef KeyCollector evicted = KeyCollector()
        self.resize(capacity, evicted)
        return evicted.keys

    def drop(self, uint64_t key):
        cdef int slot = self.cached(key)
        if slot != NONE:
            self.remove(slot, Store())

    @cython.final
    cdef int cached(self, uint64_t key) noexcept nogil:
        cdef int slot = self.find(key)
        return slot if slot != NONE and self.entries[slot].is_cached else NONE

    @cython.final
    cdef void touch(self, int slot, double benefit) noexcept nogil:
        self.stamp(slot)
        self.entries[slot].benefit = benefit
        self.on_hit(slot)

    @cython.final
    cdef void stamp(self, int slot) noexcept nogil:
        self.state.clock += 1
        self.entries[slot].tick = self.state.clock

    @cython.final
    cdef int insert(self, uint64_t key, uint64_t size, double benefit, Store store) noexcept nogil:
        self.state.clock += 1
        if size > self.state.capacity:
            return NONE
        cdef int slot = self.find(key)
        if slot == NONE:
            slot = self.create(key, store)
        if slot == NONE or self.entries[slot].is_cached:
            return NONE
        cdef Entry* entry = &self.entries[slot]
        entry.tick = self.state.clock
        entry.benefit = benefit
        cdef int former_queue = self.dequeue(slot)
        entry.size = size
        entry.value = 0
        if not self.admit(slot, former_queue):
            return NONE
        while self.state.used + size > self.state.capacity:
            self.evict_one(store)
        entry.is_cached = True
        self.state.used += size
        self.on_insert(slot)
        return slot

    @cython.final
    cdef void remove(self, int slot, Store store) noexcept nogil:
        self.take_out(slot, store)
        self.forget(slot)

    @cython.final
    cdef void clear(self, Store store) noexcept nogil:
        cdef int queue, slot
        for queue in range(self.queue_count):
            while self.state.queues[queue].count:
                slot = self.heaps[queue][self.state.queues[queue].count - 1].slot
                if self.entries[slot].is_cached:
                    self.take_out(slot, store)
                self.forget(slot)

    @cython.final
    cdef void resize(self, uint64_t capacity, Store store) noexcept nogil:
        self.state.capacity = capacity
        while self.state.used > capacity:
            self.evict_one(store)

    @cython.final
    cdef bint evict_one(self, Store store) noexcept nogil:
        if not self.state.used:
            return False
        self.evict_slot(self.choose_victim(), store)
        return True

    @cython.final
    cdef void evict_slot(self, int slot, Store store) noexcept nogil:
        self.evict(slot, self.take_out(slot, store))

    @cython.final
    cdef void place(self, PolicyState* state, uint8_t* memory, int room) noexcept nogil:
        cdef int queue
        self.state, self.room, self.entries = state, room, <Entry*>memory
        self.table = <uint64_t*>(self.entries + room)
        self.heaps[0] = <QueueItem*>(self.table + TABLE_PLACES * room)
        for queue in range(1, self.queue_count):
            self.heaps[queue] = self.heaps[queue - 1] + room

    @cython.final
    cdef size_t memory_for(self, size_t room) noexcept nogil:
        return room * (sizeof(Entry) + 8 * TABLE_PLACES + self.queue_count * sizeof(QueueItem))

    @cython.final
    cdef void restart(self) noexcept nogil:
        memset(self.state, 0, sizeof(PolicyState))
        self.state.free_slot = NONE

    cdef void on_hit(self, int slot) noexcept nogil:
        pass

    cdef double uses_of(self, const Entry* entry) noexcept nogil:
        return 0

    cdef bint admit(self, int slot, int former_queue) noexcept nogil:
        return True

    cdef int choose_victim(self) noexcept nogil:
        return self.first_in(0)

    cdef void evict(self, int slot, int former_queue) noexcept nogil:
        self.forget(slot)

    cdef void on_insert(self, int slot) noexcept nogil:
        self.enqueue(slot, 0)

    @cython.final
    cdef int find(self, uint64_t key) noexcept nogil:
        cdef uint64_t slot, hash = mix64(key), place = home_of(hash, self.state.table_capacity)
        while self.state.slots and (slot := self.table[place]):
            if has_tag(slot, hash) and self.entries[number_in(slot)].key == key:
                return number_in(slot)
            place = following(place, self.state.table_capacity)
        return NONE

    @cython.final
    cdef void forget(self, int slot) noexcept nogil:
        cdef HashTable table = HashTable(self.table, self.state.table_capacity, 0)
        self.dequeue(slot)
        remove_slot(&table, slot_of(mix64(self.entries[slot].key), slot))
        self.entries[slot].next_free = self.state.free_slot
        self.state.free_slot = slot
        self.state.known -= 1

    @cython.final
    cdef void remember(self, int slot, int queue, uint64_t max_bytes) noexcept nogil:
        self.enqueue(slot, queue)
        while self.state.queues[queue].bytes > max_bytes:
            self.forget(self.first_in(queue))

    @cython.final
    cdef void enqueue(self, int slot, int number) noexcept nogil:
        cdef Queue* queue = &self.state.queues[number]
        cdef Entry* entry = &self.entries[slot]
        entry.queue = number
        queue.count += 1
        queue.bytes += entry.size
        self.sift(number, queue.count - 1, QueueItem(entry.priority, entry.tick, slot))

    @cython.final
    cdef int dequeue(self, int slot) noexcept nogil:
        """Returns the queue that the entry was in, or NONE."""
        cdef Entry* entry = &self.entries[slot]
        cdef int number = entry.queue
        if number == NONE:
            return NONE
        cdef Queue* queue = &self.state.queues[number]
        entry.queue = NONE
        queue.count -= 1
        queue.bytes -= entry.size
        if entry.place < queue.count:
            self.sift(number, entry.place, self.heaps[number][queue.count])
        return number

    @cython.final
    cdef void requeue(self, int slot, int queue) noexcept nogil:
        self.dequeue(slot)
        self.enqueue(slot, queue)

    @cython.final
    cdef int first_in(self, int number) noexcept nogil:
        """The lowest entry of a queue, or NONE. Hits leave the heap alone; this catches up."""
        cdef const QueueItem* top = self.heaps[number]
        cdef Entry* entry
        while self.state.queues[number].count:
            entry = &self.entries[top.slot]
            if top.tick == entry.tick and top.priority == entry.priority:
                return top.slot
            self.sift(number, 0, QueueItem(entry.priority, entry.tick, top.slot))
        return NONE

    @cython.final
    cdef bint grow(self) noexcept nogil:
        """On huge pages. Each queue gets room for all, so nothing else fails."""
        cdef int queue, room = max(2 * self.room, 16)
        cdef uint8_t* memory = <uint8_t*>allocate_huge(self.memory_for(room))
        cdef QueueItem* heaps[QUEUES]
        if memory == NULL:
            return False
        memcpy(heaps, self.heaps, sizeof(heaps))
        self.place(self.state, memory, room)
        if self.own_memory != NULL:
            memcpy(memory, self.own_memory, self.state.slots * sizeof(Entry))
            for queue in range(self.queue_count):
                memcpy(
                    self.heaps[queue], heaps[queue],
                    self.state.queues[queue].count * sizeof(QueueItem),
                )
        free(self.own_memory)
        self.own_memory = memory
        return True

    @cython.final
    cdef void grow_table(self) noexcept nogil:
        """Called when every slot so far is in use. A private policy's arrays double with it."""
        cdef int slot, slots = min(max(2 * self.state.slots, 16), self.state.max_slots)
        cdef HashTable table = HashTable(self.table, <uint64_t>TABLE_PLACES * slots, 0)
        memset(table.slots, 0, 8 * table.capacity)
        for slot in range(self.state.slots):
            place_slot(&table, slot_of(mix64(self.entries[slot].key), slot))
        self.state.table_capacity = table.capacity

    @cython.final
    cdef void free_a_slot(self, Store store) noexcept nogil:
        """The least used of the next few in turn, cached or not. Its size is of no account here."""
        cdef int slot, least = NONE
        cdef QueueItem item, lowest
        for _ in range(SAMPLED_SLOTS):
            slot = self.state.hand = (self.state.hand + 1) % self.state.slots
            item = QueueItem(self.uses_of(&self.entries[slot]), self.entries[slot].tick, slot)
            if least == NONE or precedes(&item, &lowest):
                least, lowest = slot, item
        if self.entries[least].is_cached:
            self.take_out(least, store)
        self.forget(least)

    @cython.final
    cdef int create(self, uint64_t key, Store store) noexcept nogil:
        cdef PolicyState* state = self.state
        if not state.max_slots:
            return NONE
        if state.slots >= state.max_slots and state.free_slot == NONE:
            self.free_a_slot(store)
        cdef int slot = state.free_slot
        if slot != NONE:
            state.free_slot = self.entries[slot].next_free
        elif state.slots < self.room or self.grow():
            if <uint64_t>TABLE_PLACES * state.slots >= state.table_capacity:
                self.grow_table()
            slot, state.slots = state.slots, state.slots + 1
        else:
            return NONE
        cdef HashTable table = HashTable(self.table, state.table_capacity, 0)
        memset(&self.entries[slot], 0, sizeof(Entry))
        self.entries[slot].key, self.entries[slot].queue = key, NONE
        place_slot(&table, slot_of(mix64(key), slot))
        state.known += 1
        return slot

    @cython.final
    cdef int take_out(self, int slot, Store store) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        store.discard(entry)
        entry.is_cached = False
        self.state.used -= entry.size
        return self.dequeue(slot)

    @cython.final
    cdef void sift(self, int queue, int place, QueueItem item) noexcept nogil:
        """Puts `item` where it belongs, given a hole at `place`."""
        cdef QueueItem* heap = self.heaps[queue]
        cdef int other, count = self.state.queues[queue].count
        while True:
            other = (place - 1) // 2
            if not (place and precedes(&item, &heap[other])):
                other = 2 * place + 1
                if other + 1 < count and precedes(&heap[other + 1], &heap[other]):
                    other += 1
                if other >= count or not precedes(&heap[other], &item):
                    break
            heap[place] = heap[other]
            self.entries[heap[place].slot].place = place
            place = other
        heap[place] = item
        self.entries[item.slot].place = place
