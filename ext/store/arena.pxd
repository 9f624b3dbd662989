# The block cache's allocator: chunks of any size in one run of memory, found by size class and
# merged with their free neighbours (two-level segregated fit, Masmano and others, 2004).
#
# It holds no addresses, only places in units, so processes may map it anywhere. Place 0 is none.

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from searchnode.native.base.machine cimport bit_width, trailing_zeros


cdef enum:
    UNIT = 32
    CLASSES = 256  # eight for each power of two
    CLASS_WORDS = 4
    IS_FREE = 1 << 30

# A chunk's data follows this, at a multiple of UNIT.
cdef struct Chunk:
    uint32_t units  # and IS_FREE
    uint32_t units_before
    # A free chunk's neighbours in its class. While it is in use, they are its owner's.
    uint32_t next
    uint32_t other

cdef struct Arena:
    uint32_t top  # All from here on is free, and untouched unless below `high_water`.
    uint32_t units_before_top
    uint32_t high_water, limit
    uint64_t has_free[CLASS_WORDS]
    uint32_t first_free[CLASSES]


cdef inline Chunk* chunk_at(uint8_t* memory, uint32_t place) noexcept nogil:
    return <Chunk*>(memory + <size_t>UNIT * place) - 1


cdef inline uint32_t units_for(size_t size) noexcept nogil:
    return (size + sizeof(Chunk) + UNIT - 1) // UNIT


cdef inline void empty_arena(Arena* arena) noexcept nogil:
    memset(arena, 0, sizeof(Arena))
    arena.top = arena.high_water = 1


cdef inline int class_of(uint32_t units) noexcept nogil:
    cdef int shift = max(bit_width(units) - 4, 0)
    return 8 * shift + (units >> shift)


cdef inline void set_units(
    Arena* arena, uint8_t* memory, uint32_t place, uint32_t units
) noexcept nogil:
    chunk_at(memory, place).units = units
    if place + units == arena.top:
        arena.units_before_top = units
    else:
        chunk_at(memory, place + units).units_before = units


cdef inline void link_free(
    Arena* arena, uint8_t* memory, uint32_t place, uint32_t units
) noexcept nogil:
    cdef Chunk* chunk = chunk_at(memory, place)
    cdef int number = class_of(units)
    set_units(arena, memory, place, units)
    chunk.units, chunk.next, chunk.other = units | IS_FREE, arena.first_free[number], 0
    if chunk.next:
        chunk_at(memory, chunk.next).other = place
    arena.first_free[number] = place
    arena.has_free[number // 64] |= 1ULL << number % 64


# Returns its units.
cdef inline uint32_t unlink_free(Arena* arena, uint8_t* memory, uint32_t place) noexcept nogil:
    cdef Chunk* chunk = chunk_at(memory, place)
    chunk.units &= ~<uint32_t>IS_FREE
    cdef int number = class_of(chunk.units)
    if chunk.next:
        chunk_at(memory, chunk.next).other = chunk.other
    if chunk.other:
        chunk_at(memory, chunk.other).next = chunk.next
    else:
        arena.first_free[number] = chunk.next
    if not arena.first_free[number]:
        arena.has_free[number // 64] &= ~(1ULL << number % 64)
    return chunk.units


cdef inline uint32_t find_free(Arena* arena, uint8_t* memory, uint32_t units) noexcept nogil:
    """In its own class a chunk may be too small, so only a few are tried. Any higher one fits."""
    cdef int word, number = class_of(units)
    cdef uint32_t place = arena.first_free[number]
    cdef uint64_t classes
    for _ in range(4):
        if place and chunk_at(memory, place).units >= units | IS_FREE:
            return place
        place = chunk_at(memory, place).next if place else 0
    for word in range(number // 64, CLASS_WORDS):
        classes = arena.has_free[word] & (~1ULL << number % 64 if word == number // 64 else ~0ULL)
        if classes:
            return arena.first_free[64 * word + trailing_zeros(classes)]
    return 0


# Or 0, if there is no room.
cdef inline uint32_t take_chunk(Arena* arena, uint8_t* memory, uint32_t units) noexcept nogil:
    cdef uint32_t spare, place = find_free(arena, memory, units)
    if place:
        if spare := unlink_free(arena, memory, place) - units:
            set_units(arena, memory, place, units)
            link_free(arena, memory, place + units, spare)
    elif <uint64_t>arena.top + units <= arena.limit:
        place, arena.top = arena.top, arena.top + units
        arena.high_water = max(arena.high_water, arena.top)
        chunk_at(memory, place).units_before = arena.units_before_top
        set_units(arena, memory, place, units)
    return place


cdef inline void free_chunk(Arena* arena, uint8_t* memory, uint32_t place) noexcept nogil:
    cdef uint32_t units = chunk_at(memory, place).units
    cdef uint32_t before = chunk_at(memory, place).units_before
    if before and chunk_at(memory, place - before).units & IS_FREE:
        place -= before
        units += unlink_free(arena, memory, place)
    if place + units == arena.top:
        arena.top, arena.units_before_top = place, chunk_at(memory, place).units_before
        return
    if chunk_at(memory, place + units).units & IS_FREE:
        units += unlink_free(arena, memory, place + units)
    link_free(arena, memory, place, units)
