# The memory that an index's workers share with its keeper, in a mapped file.
#
# Workers append sightings to a ring and traces to an outbox, which both overwrite rather than wait.
# The keeper lists the projections in a hash table, and those of a plan in rosters at the end.
# Nobody locks, so all are hints: a torn sighting misleads only the admission, and a projection or
# a trace is trusted only once its checksummed head names the wanted pair.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.machine cimport mix64
from searchnode.native.cache.roster cimport Roster


cdef enum:
    RING = 4096
    OUTBOX = 1 << 19  # bytes. A trace that starts in it may end beyond it.
    # Of a longer query only the rarest terms are paired.
    PAIRED_TERMS = 8
    MAX_ROSTERS = 64

cdef struct SightedTerm:
    uint32_t number
    uint32_t count
    uint32_t size  # of its list
    uint32_t read_count  # of what the plan opened for it
    uint32_t read_size
    uint32_t projection  # that the plan used for it, or 0
    uint8_t is_bitmap
    uint8_t is_implied  # by another term's projection, or by a trace

cdef struct SightedTrace:
    uint32_t terms  # a bit for each place in the sighting; 0 if there is no trace
    uint32_t count

# One query in one segment.
cdef struct Sighting:
    uint64_t stamp  # its number in the ring, plus one; written last
    uint64_t segment
    uint32_t documents
    uint32_t cost  # see costs.pxd
    uint32_t queries  # that it stands for: itself, and those since the last that were too cheap
    uint32_t matches  # at least
    SightedTrace followed, left
    uint32_t trace_place, trace_size  # of the one that it left, in the outbox
    uint32_t term_count
    SightedTerm terms[PAIRED_TERMS]  # the rarest first

# A projection is known by the number of its first block, which is never 0 and never reused.
cdef struct Listing:
    uint32_t tag  # 0 if the slot is free
    uint32_t count
    uint32_t projections[2]  # of the term with the lower number, and of the other

# The start of a projection's first block. Its descriptor follows, then its first span.
cdef struct Head:
    uint64_t segment
    uint32_t term
    uint32_t partner
    uint32_t descriptor_size  # 0 for an empty projection
    uint32_t is_mutual  # It has the partner's frequencies too, and so is its projection as well.

cdef struct BoardHeader:
    uint64_t store_id
    uint64_t is_retired
    uint64_t is_asked_to_clear
    uint64_t used_bytes
    uint64_t capacity_bytes
    uint64_t roster_bytes
    uint64_t apart[2]  # Every worker writes the next words, so they have a line of their own.
    uint64_t sightings_made
    uint64_t bytes_sent
    uint64_t to_line_end[6]


cdef class Board:
    cdef object memory
    cdef BoardHeader* header
    cdef Listing* listings
    cdef readonly uint32_t slots
    cdef Sighting* ring
    cdef uint8_t* outbox
    cdef uint64_t sightings_read
    cdef const Roster* rosters[MAX_ROSTERS]
    cdef int roster_count

    cdef void report(self, Sighting* sighting) noexcept nogil
    # Returns its place in the outbox.
    cdef uint32_t send(self, const uint8_t* trace, size_t size) noexcept nogil
    # For the keeper: copies the next sighting, if there is one.
    cdef bint next_sighting(self, Sighting* sighting) noexcept nogil
    # The segment's, or NULL.
    cdef const Roster* roster_of(self, uint64_t segment) noexcept nogil
    # From the roster, which may be NULL, or else the table. Without projections if neither has it.
    cdef Listing look_up(self, const Roster* roster, uint32_t tag) noexcept nogil
    # The pair's slot, or the free one where it would go.
    cdef Listing* find(self, uint32_t tag) noexcept nogil
    cdef Listing* home(self, uint32_t tag) noexcept nogil


cdef inline uint32_t pair_tag(uint64_t segment, uint32_t a, uint32_t b) noexcept nogil:
    return mix64(mix64(segment ^ (<uint64_t>min(a, b) << 32 | max(a, b)))) >> 32 | 1
