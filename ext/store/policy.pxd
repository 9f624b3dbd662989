# The one interface of every replacement policy, on every level.
#
# A policy knows entries by a 64-bit key and keeps their sizes within a capacity. It never sees
# what is cached: an entry carries one word for its Store, which is told of each eviction.
# A policy does no locking, and never takes the GIL. What changes is in its `state` and its entries,
# which may lie in memory that several processes share, each at its own address.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.hash_table cimport home_of, number_in
from searchnode.native.base.machine cimport mix64, prefetch


cdef enum:
    NONE = -1
    QUEUES = 9
    # What a policy spends on an entry, a few remembered keys included. Stores charge for it.
    ENTRY_OVERHEAD = 256

cdef struct Entry:
    uint64_t key
    uint64_t value
    uint64_t size
    # Queues order by priority, then by tick; the lowest comes first. Either may be raised at any
    # time, and the queue finds out when it matters. After lowering one, call `requeue`.
    double priority
    uint64_t tick
    double benefit
    uint32_t uses
    int next_free
    int place  # in its queue
    signed char queue  # or NONE
    uint8_t is_cached  # or only remembered

cdef struct QueueItem:
    double priority
    uint64_t tick
    int slot

cdef struct Queue:
    int count
    uint64_t bytes

cdef struct PolicyState:
    uint64_t capacity, used
    uint64_t clock  # counts requests
    uint64_t table_capacity
    int slots  # that have ever been used
    int max_slots  # With so many keys known, one is forgotten for each new one.
    int known, free_slot, hand
    Queue queues[QUEUES]
    # For the policies that need them.
    double inflation, target
    uint64_t last_aged


cdef class Store:
    cdef void discard(self, const Entry* entry) noexcept nogil


cdef class Policy:
    cdef PolicyState* state
    cdef Entry* entries
    cdef uint64_t* table
    cdef QueueItem* heaps[QUEUES]
    cdef int queue_count
    cdef float reads_saved  # by the use at hand, if the store says so; else 1
    cdef int room  # for slots, in those arrays
    cdef PolicyState own_state
    cdef uint8_t* own_memory

    # For stores. A slot is an index into `entries`, which moves when `insert` is called.
    # The slot of a cached key, or NONE. This is not a use.
    cdef int cached(self, uint64_t key) noexcept nogil
    cdef void touch(self, int slot, double benefit) noexcept nogil
    # Sets its tick as a use does, but is none.
    cdef void stamp(self, int slot) noexcept nogil
    # After a miss: evicts to make room and returns the entry's slot, or refuses with NONE.
    cdef int insert(self, uint64_t key, uint64_t size, double benefit, Store store) noexcept nogil
    cdef void remove(self, int slot, Store store) noexcept nogil
    cdef void clear(self, Store store) noexcept nogil
    cdef void resize(self, uint64_t capacity, Store store) noexcept nogil
    # Returns whether there was one.
    cdef bint evict_one(self, Store store) noexcept nogil
    cdef void evict_slot(self, int slot, Store store) noexcept nogil
    # Moves to `memory_for(room)` bytes of the store's, as they are. Only those in use are touched.
    cdef void place(self, PolicyState* state, uint8_t* memory, int room) noexcept nogil
    cdef size_t memory_for(self, size_t room) noexcept nogil
    # Forgets everything, whatever the arrays hold, and tells no store.
    cdef void restart(self) noexcept nogil

    # For policies to override; as they stand, they make LRU. policies/gdsf.pyx is a short example.
    cdef void on_hit(self, int slot) noexcept nogil
    # If it counts them. Where slots are short, the least used key is forgotten, or else the oldest.
    cdef double uses_of(self, const Entry* entry) noexcept nogil
    # Whether to cache a missed entry, which is in no queue. If not, remember or forget it.
    cdef bint admit(self, int slot, int former_queue) noexcept nogil
    cdef int choose_victim(self) noexcept nogil
    # The victim has left its queue: remember or forget it.
    cdef void evict(self, int slot, int former_queue) noexcept nogil
    # There is room now: queue the entry.
    cdef void on_insert(self, int slot) noexcept nogil

    # For policies to call.
    cdef int find(self, uint64_t key) noexcept nogil
    cdef void forget(self, int slot) noexcept nogil
    # Queues an entry that is not cached, and forgets the queue's lowest beyond `max_bytes`.
    cdef void remember(self, int slot, int queue, uint64_t max_bytes) noexcept nogil
    cdef void enqueue(self, int slot, int queue) noexcept nogil
    cdef int dequeue(self, int slot) noexcept nogil
    cdef void requeue(self, int slot, int queue) noexcept nogil
    cdef int first_in(self, int queue) noexcept nogil

    cdef bint grow(self) noexcept nogil
    cdef void grow_table(self) noexcept nogil
    cdef void free_a_slot(self, Store store) noexcept nogil
    cdef int create(self, uint64_t key, Store store) noexcept nogil
    cdef int take_out(self, int slot, Store store) noexcept nogil
    cdef void sift(self, int queue, int place, QueueItem item) noexcept nogil


# A look-up is two cache misses, the second waiting for the first. These ask memory for each ahead
# of time. The first reads nothing, and so needs no lock.
cdef inline void prefetch_home(Policy policy, uint64_t key) noexcept nogil:
    prefetch(policy.table + home_of(mix64(key), policy.state.table_capacity))


cdef inline void prefetch_entry(Policy policy, uint64_t key) noexcept nogil:
    cdef uint64_t place = home_of(mix64(key), policy.state.table_capacity)
    if policy.state.slots and policy.table[place]:
        prefetch(policy.entries + number_in(policy.table[place]))
