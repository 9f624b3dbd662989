# The last entries that a cache evicted, by their keys alone. They were the least valuable that it
# had, so what their misses cost, for their size, is what one more byte of memory would save.

from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.machine cimport mix64


cdef enum:
    GHOSTS = 1024

# All zeros is none.
cdef struct Ghosts:
    uint32_t tags[GHOSTS]
    uint32_t sizes[GHOSTS]
    uint64_t bytes
    bint has_evicted  # since it was last asked
    # Both fade together.
    double missed_nanoseconds
    double byte_queries


cdef inline void add_ghost(Ghosts* ghosts, uint64_t key, uint32_t size) noexcept nogil:
    cdef uint64_t hash = mix64(key), place = hash % GHOSTS
    ghosts.bytes = ghosts.bytes + size - ghosts.sizes[place]
    ghosts.tags[place], ghosts.sizes[place] = hash >> 32, size
    ghosts.has_evicted |= size != 0


cdef inline void note_miss(Ghosts* ghosts, uint64_t key, double cost) noexcept nogil:
    cdef uint64_t hash = mix64(key), place = hash % GHOSTS
    if ghosts.sizes[place] and ghosts.tags[place] == hash >> 32:
        ghosts.missed_nanoseconds += cost
        add_ghost(ghosts, key, 0)


# The nanoseconds that a byte would have saved each query. `kept` is the weight of all before.
# A cache that has stopped evicting has room, though its old ghosts may go on being missed.
cdef inline double marginal_saving(Ghosts* ghosts, uint64_t queries, double kept) noexcept nogil:
    ghosts.byte_queries += <double>ghosts.bytes * queries
    cdef double saving = ghosts.missed_nanoseconds / max(ghosts.byte_queries, 1.0)
    saving, ghosts.has_evicted = saving * ghosts.has_evicted, False
    ghosts.missed_nanoseconds *= kept
    ghosts.byte_queries *= kept
    return saving
