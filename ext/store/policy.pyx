"""What all policies share: entries by key, queues, and the byte budget."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from searchnode.native.base.hash_table cimport (
    following, has_tag, place_slot, remove_slot, slot_of, try_resize,
)
from searchnode.native.base.machine cimport allocate_huge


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


cdef inline bint enlarge(void** array, size_t former_size, size_t size) noexcept nogil:
    """On huge pages, where an entry also has a cache line to itself."""
    cdef void* larger = allocate_huge(size)
    if larger == NULL:
        return False
    if former_size:
        memcpy(larger, array[0], former_size)
    free(array[0])
    array[0] = larger
    return True


cdef class Policy:
    def __cinit__(self):
        self.free_slot = NONE
        self.queue_count = 1

    def __init__(self, uint64_t capacity):
        self.capacity = capacity

    def __dealloc__(self):
        free(self.entries)
        free(self.table.slots)
        for queue in range(QUEUES):
            free(self.queues[queue].heap)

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
        self.clock += 1
        self.entries[slot].tick = self.clock
        self.entries[slot].benefit = benefit
        self.on_hit(slot)

    @cython.final
    cdef int insert(self, uint64_t key, uint64_t size, double benefit, Store store) noexcept nogil:
        self.clock += 1
        if size > self.capacity:
            return NONE
        cdef int slot = self.find(key)
        if slot == NONE:
            slot = self.create(key)
        if slot == NONE or self.entries[slot].is_cached:
            return NONE
        cdef Entry* entry = &self.entries[slot]
        entry.tick = self.clock
        entry.benefit = benefit
        if entry.queue != NONE and entry.size == size and self.stays_remembered(slot):
            return NONE
        cdef int former_queue = self.dequeue(slot)
        entry.size = size
        entry.value = NULL
        if not self.admit(slot, former_queue):
            return NONE
        self.make_room(size, store)
        entry.is_cached = True
        self.used += size
        self.on_insert(slot)
        return slot

    @cython.final
    cdef void remove(self, int slot, Store store) noexcept nogil:
        self.take_out(slot, store)
        self.forget(slot)

    @cython.final
    cdef void clear(self, Store store) noexcept nogil:
        cdef Queue* queue
        cdef int number, slot
        for number in range(self.queue_count):
            queue = &self.queues[number]
            while queue.count:
                slot = queue.heap[queue.count - 1].slot
                if self.entries[slot].is_cached:
                    self.take_out(slot, store)
                self.forget(slot)

    @cython.final
    cdef void resize(self, uint64_t capacity, Store store) noexcept nogil:
        self.capacity = capacity
        self.make_room(0, store)

    cdef void on_hit(self, int slot) noexcept nogil:
        pass

    cdef bint stays_remembered(self, int slot) noexcept nogil:
        return False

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
        cdef uint64_t slot, hash = mix64(key), place = home_of(hash, self.table.capacity)
        while self.slots and (slot := self.table.slots[place]):
            if has_tag(slot, hash) and self.entries[number_in(slot)].key == key:
                return number_in(slot)
            place = following(place, self.table.capacity)
        return NONE

    @cython.final
    cdef void forget(self, int slot) noexcept nogil:
        self.dequeue(slot)
        remove_slot(&self.table, slot_of(mix64(self.entries[slot].key), slot))
        self.entries[slot].next_free = self.free_slot
        self.free_slot = slot
        self.known -= 1

    @cython.final
    cdef void remember(self, int slot, int queue, uint64_t max_bytes) noexcept nogil:
        self.enqueue(slot, queue)
        while self.queues[queue].bytes > max_bytes:
            self.forget(self.first_in(queue))

    @cython.final
    cdef void enqueue(self, int slot, int number) noexcept nogil:
        cdef Queue* queue = &self.queues[number]
        cdef Entry* entry = &self.entries[slot]
        entry.queue = number
        queue.count += 1
        queue.bytes += entry.size
        self.sift(queue, queue.count - 1, QueueItem(entry.priority, entry.tick, slot))

    @cython.final
    cdef int dequeue(self, int slot) noexcept nogil:
        """Returns the queue that the entry was in, or NONE."""
        cdef Entry* entry = &self.entries[slot]
        cdef int number = entry.queue
        if number == NONE:
            return NONE
        cdef Queue* queue = &self.queues[number]
        entry.queue = NONE
        queue.count -= 1
        queue.bytes -= entry.size
        if entry.place < queue.count:
            self.sift(queue, entry.place, queue.heap[queue.count])
        return number

    @cython.final
    cdef void requeue(self, int slot, int queue) noexcept nogil:
        self.dequeue(slot)
        self.enqueue(slot, queue)

    @cython.final
    cdef int first_in(self, int number) noexcept nogil:
        """The lowest entry of a queue, or NONE. Hits leave the heap alone; this catches up."""
        cdef Queue* queue = &self.queues[number]
        cdef Entry* entry
        while queue.count:
            entry = &self.entries[queue.heap[0].slot]
            if queue.heap[0].tick == entry.tick and queue.heap[0].priority == entry.priority:
                return queue.heap[0].slot
            self.sift(queue, 0, QueueItem(entry.priority, entry.tick, queue.heap[0].slot))
        return NONE

    @cython.final
    cdef bint grow(self) noexcept nogil:
        """Called when every slot is in use. Each queue gets room for all, so nothing else fails."""
        cdef int queue, slot, former = self.slots, slots = max(2 * self.slots, 16)
        if slots > 1 << 29 or not (
            enlarge(<void**>&self.entries, former * sizeof(Entry), slots * sizeof(Entry))
            and try_resize(&self.table, 2 * slots)
        ):
            return False
        cdef size_t item = sizeof(QueueItem)
        for queue in range(self.queue_count):
            if not enlarge(
                <void**>&self.queues[queue].heap, self.queues[queue].count * item, slots * item
            ):
                return False
        self.slots = slots
        for slot in range(slots - 1, former - 1, -1):
            self.entries[slot].next_free, self.entries[slot].is_cached = self.free_slot, False
            self.free_slot = slot
        return True

    @cython.final
    cdef int create(self, uint64_t key) noexcept nogil:
        if self.free_slot == NONE and not self.grow():
            return NONE
        cdef int slot = self.free_slot
        cdef Entry* entry = &self.entries[slot]
        self.free_slot = entry.next_free
        memset(entry, 0, sizeof(Entry))
        entry.key = key
        entry.queue = NONE
        place_slot(&self.table, slot_of(mix64(key), slot))
        self.known += 1
        return slot

    @cython.final
    cdef void make_room(self, uint64_t size, Store store) noexcept nogil:
        cdef int victim
        while self.used + size > self.capacity:
            victim = self.choose_victim()
            self.evict(victim, self.take_out(victim, store))

    @cython.final
    cdef int take_out(self, int slot, Store store) noexcept nogil:
        cdef Entry* entry = &self.entries[slot]
        store.discard(entry)
        entry.is_cached = False
        self.used -= entry.size
        return self.dequeue(slot)

    @cython.final
    cdef void sift(self, Queue* queue, int place, QueueItem item) noexcept nogil:
        """Puts `item` where it belongs, given a hole at `place`."""
        cdef QueueItem* heap = queue.heap
        cdef int other
        while True:
            other = (place - 1) // 2
            if not (place and precedes(&item, &heap[other])):
                other = 2 * place + 1
                if other + 1 < queue.count and precedes(&heap[other + 1], &heap[other]):
                    other += 1
                if other >= queue.count or not precedes(&heap[other], &item):
                    break
            heap[place] = heap[other]
            self.entries[heap[place].slot].place = place
            place = other
        heap[place] = item
        self.entries[item.slot].place = place
