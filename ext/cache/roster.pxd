# Where the projections that a plan names for one segment lie, in nine bytes for each. Nothing
# else in memory knows of them, and like the board it is only a hint.
#
# Slots are in order of their tags, each at its home or as soon after it as there is room. So a
# search for a pair that is absent ends as early as one that finds it.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.machine cimport bit_width


cdef enum:
    # A slot, from the top: the pair's tag; its count, as five bits of shift and seven of value;
    # and its first block, counted from the roster's own. 0 is free.
    VALUE_BITS = 7
    BLOCK_BITS = 20
    # The last slots are nobody's home.
    OVERFLOW = 16

# Its slots follow.
cdef struct Roster:
    uint64_t segment
    uint32_t number  # of the block that stores it
    uint32_t slot_count


cdef inline uint64_t* slots_of(const Roster* roster) noexcept nogil:
    return <uint64_t*>(roster + 1)


cdef inline uint32_t roster_home(const Roster* roster, uint32_t tag) noexcept nogil:
    return <uint64_t>tag * (roster.slot_count - OVERFLOW) >> 32


# Where the tag is, or belongs.
cdef inline uint32_t roster_place(const Roster* roster, uint32_t tag) noexcept nogil:
    cdef uint32_t place = roster_home(roster, tag)
    while place + 1 < roster.slot_count and 0 < slots_of(roster)[place] < <uint64_t>tag << 32:
        place += 1
    return place


cdef inline uint64_t roster_slot(uint32_t tag, uint32_t count, uint32_t block) noexcept nogil:
    cdef uint32_t shift = max(bit_width(count) - <int>VALUE_BITS, 0)
    return <uint64_t>tag << 32 | (shift << VALUE_BITS | count >> shift) << BLOCK_BITS | block


# Rounded down, by under 2%.
cdef inline uint32_t count_in(uint64_t slot) noexcept nogil:
    cdef uint32_t code = <uint32_t>slot >> BLOCK_BITS
    return code % (1 << VALUE_BITS) << (code >> VALUE_BITS)


cdef inline uint32_t projection_in(const Roster* roster, uint64_t slot) noexcept nogil:
    return roster.number + <uint32_t>slot % (1 << BLOCK_BITS)
