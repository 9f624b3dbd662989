# The cache directory: a mapped file that lists an index's projections, with their leases under
# Landlord, and counts the pairs that have none yet.
#
# Every worker reads it and renews leases without a lock, and it may be damaged. So all of it is
# hints: a projection is trusted only once its pages' checksums hold, which its listing seeds.
# Listings are added and evicted under the store's file lock.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from searchnode.native.base.machine cimport mix64, prefetch


cpdef enum:
    PINNED = 1  # by a cache plan: it is never evicted
    PROTECTED = 2  # by the greedy selection: it is evicted last
    PAGE_SIZE = 2044  # of a projection, between two checksums

cdef enum:
    NO_SLOT = -1
    WINDOW = 16  # A listing lies within so many slots of its home.
    WAYS = 8  # of the counts
    OFFSET_UNIT = 32

cdef struct Listing:
    uint32_t offset  # in the store, in units
    uint32_t size  # without checksums
    float lease
    uint16_t head_size
    uint16_t segment  # the low bits of its id
    uint16_t serial  # tells it from an earlier one with the same hash
    uint8_t flags
    uint8_t was_used

cdef struct PairCount:
    uint16_t tag
    uint8_t accesses
    uint8_t last_seen  # by a slow clock
    float savings

cdef struct DirectoryHeader:
    uint64_t magic
    uint64_t slots, buckets
    uint64_t used_bytes, end  # of the store
    uint64_t serial
    double inflation  # What every lease has been charged.
    uint64_t is_retired
    # Every worker writes these, so they have a cache line of their own.
    uint64_t accesses
    double allowance, strictness
    uint64_t to_line_end[5]


cdef class Directory:
    cdef object memory
    cdef DirectoryHeader* header
    cdef readonly uint64_t slots, buckets
    cdef uint32_t* tags  # the upper half of each listing's hash; 0 is free
    cdef Listing* listings
    cdef PairCount* counts
    # Slots are as limited as the disk, so a lease is for so many bytes more than its projection.
    cdef public double slot_price
    cdef public double alpha, later_alpha

    cdef int find(self, uint64_t hash) noexcept
    cdef void renew(self, int slot, double benefit) noexcept
    cdef void remove(self, int slot) noexcept
    cdef int place(self, uint32_t tag, const Listing* listing, bint is_new) noexcept
    cdef int make_room(self, int home) noexcept


cpdef uint64_t size_on_disk(uint64_t size) noexcept


# Of two terms' hashes, in the byte order of the terms.
cdef inline uint64_t pair_hash(uint64_t segment, uint64_t first, uint64_t second) noexcept:
    return mix64(mix64(segment ^ first) + second)


cdef inline uint32_t tag_of(uint64_t hash) noexcept:
    return max(<uint32_t>(hash >> 32), 1U)


cdef inline uint64_t home_in(Directory directory, uint32_t tag) noexcept:
    return tag * (directory.slots - WINDOW + 1) >> 32


cdef inline PairCount* bucket_of(Directory directory, uint64_t hash) noexcept:
    return directory.counts + (<uint32_t>hash * directory.buckets >> 32) * WAYS


cdef inline void prefetch_pair(Directory directory, uint64_t hash) noexcept:
    prefetch(directory.tags + home_in(directory, tag_of(hash)))
    prefetch(bucket_of(directory, hash))
