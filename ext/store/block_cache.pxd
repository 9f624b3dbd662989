# The third level, and most of a node's memory: whatever was read from the disk, in one run of
# memory that the node's workers may share. The result cache keeps its entries in another of these.
#
# A query is a reader from its first look-up until it lets go, and every block that it got stays
# readable until then. A block is freed only when no reader is left that came before its last use.
# So a hit pins nothing, and eviction is safe at any budget.
#
# A worker may be killed at any instruction. Its readers are then struck off. If it held the lock,
# nothing that the lock guards is trusted: the cache drains, which is to say that queries go past it
# until its last reader has left, and then it starts empty.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from searchnode.native.base.counters cimport Counters, Level
from searchnode.native.base.parts cimport PART_COUNT
from searchnode.native.store.arena cimport UNIT, Arena
from searchnode.native.store.ghosts cimport Ghosts
from searchnode.native.store.pages cimport Block, PageReader
from searchnode.native.store.policy cimport Policy, PolicyState, Store


cdef enum:
    MAX_READERS = 2048  # More queries at once go past the cache.
    USED_PLACES = 256
    LARGEST_BLOCK = 1 << 20  # It is copied under the lock.
    SLOT_SIZE = 112  # about what the policy takes for each key that it knows

# The memory starts with this, as zeros. The policy's arrays follow, and then the arena.
cdef struct CacheHeader:
    uint64_t lock  # its holder's process id
    uint64_t is_ready  # or draining
    uint64_t capacity
    uint64_t warmer  # the id of the process that is loading the hot entries; or WARM; or 0
    uint64_t reader_count  # of those below that have ever been used
    # A process id, over the low half of the policy's clock when it came. Each is written at once.
    uint64_t readers[MAX_READERS]

    PolicyState policy
    Arena arena
    uint32_t oldest_retired, newest_retired  # evicted, but perhaps still being read
    uint32_t retired_units
    uint64_t part_bytes[<int>PART_COUNT]
    Ghosts ghosts


cdef class BlockCache(Store):
    cdef Policy policy
    cdef Counters counters
    cdef Level* level
    cdef object memory
    cdef CacheHeader* header
    cdef uint8_t* arena
    cdef uint64_t largest_capacity
    cdef bint holds_results
    cdef bint is_dropping  # What it discards meanwhile was not evicted.
    cdef uint64_t process
    cdef uint64_t stopped_holder  # of the lock, whom this process has given up on; or 0

    cdef bint can_hold(self, size_t size) noexcept nogil

    # Whether it got the lock. A holder that is stopped is not waited for.
    cdef bint lock(self) noexcept nogil
    cdef bint wait_for_lock(self) noexcept nogil
    cdef void unlock(self) noexcept nogil

    # All these need the lock.
    # The new reader's word in the header, or NULL if it must go past the cache.
    cdef uint64_t* enter(self) noexcept nogil
    cdef const uint8_t* find(self, const Block* block, int* slot) noexcept nogil
    # `cost` is the nanoseconds that its miss took.
    cdef const uint8_t* add(self, const Block* block, double benefit, double cost) noexcept nogil
    cdef void drop(self, int slot) noexcept nogil
    # How many requests ago the oldest reader came; -1 if there is none.
    cdef int64_t oldest_reader(self) noexcept nogil
    cdef void free_retired(self) noexcept nogil
    cdef void restart_if_drained(self) noexcept nogil
    cdef void apply_capacity(self) noexcept nogil
    cdef void evict_beyond_limit(self) noexcept nogil


cdef class CachedReader(PageReader):
    cdef BlockCache cache
    cdef uint64_t* presence  # its word in the cache's header, while it is a reader
    cdef bint is_bypassing
    cdef double miss_cost  # in nanoseconds
    # For one that warms the cache: what each entry comes with. It counts no hit or miss. Else 0.
    cdef float uses_so_far
    # With direct reads a request may take several attempts, but its use of a block counts once.
    cdef uint64_t used_keys[USED_PLACES]
    cdef int used_count

    cdef void start_request(self) noexcept nogil
    cdef bint is_first_use(self, const Block* block) noexcept nogil
    cdef bint lock(self) noexcept nogil


# Of a cached entry.
cdef inline uint8_t* data_of(BlockCache cache, int slot) noexcept nogil:
    return cache.arena + <size_t>UNIT * <uint32_t>cache.policy.entries[slot].value
