# The cache directory: the memory that an index's workers share with its builder, in a mapped file.
#
# Workers append access records to a ring, which overwrites rather than waits. The builder lists
# the projections in a hash table. Nobody locks, so all are hints: a torn record misleads only the
# admission, and a projection is trusted only once its checksummed head names the wanted pair.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.hash_table cimport HashTable
from searchnode.native.base.machine cimport mix64


cpdef enum:
    # Of a longer query only the rarest terms are paired.
    PAIRED_TERMS = 8
    PAIR_SIZE = 24  # a Listing, and its slots

cdef enum:
    RING = 4096

cdef struct AccessedTerm:
    uint32_t number
    uint32_t count
    uint32_t size  # of its list
    uint32_t read_count  # of what was opened for it
    uint32_t read_size
    uint32_t projection  # that was used for it, or 0
    uint8_t is_bitmap
    uint8_t is_implied  # by another term's projection

# One query in one segment.
cdef struct AccessRecord:
    uint64_t stamp  # its number in the ring, plus one; written last
    uint64_t segment
    uint32_t documents
    uint32_t cost  # see cost_model.pxd
    uint32_t matches  # at least
    uint32_t term_count
    AccessedTerm terms[<int>PAIRED_TERMS]  # the rarest first

# A projection is known by the number of its first block, which is never 0 and never reused.
cdef struct Listing:
    uint32_t count
    uint32_t projections[2]  # of the term with the lower number, and of the other; or 0

cdef struct DirectoryHeader:
    uint64_t store_id
    uint64_t is_retired
    uint64_t is_asked_to_clear
    uint64_t used_bytes
    uint64_t capacity_bytes
    uint64_t apart[3]  # Every worker writes the next word, so it has a cache line of its own.
    uint64_t accesses
    uint64_t to_line_end[7]


cdef class Directory:
    cdef object memory
    cdef DirectoryHeader* header
    cdef AccessRecord* ring
    cdef uint64_t accesses_read
    cdef HashTable table  # only the builder knows its count
    cdef Listing* listings
    cdef uint32_t room  # for listings

    cdef void report(self, AccessRecord* access) noexcept
    # For the builder: copies the next record, if there is one.
    cdef bint next_access(self, AccessRecord* access) noexcept
    # Or NULL.
    cdef Listing* find(self, uint64_t hash) noexcept


cdef inline uint64_t pair_hash(uint64_t segment, uint32_t a, uint32_t b) noexcept:
    return mix64(mix64(segment ^ (<uint64_t>min(a, b) << 32 | max(a, b))))
