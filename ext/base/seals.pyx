"""Seals the projection cache's records. A call from a query to Python's xxhash took 9 µs."""

from libc.stdint cimport uint8_t, uint64_t

from searchnode.native.base.buffer cimport Slice, bytes_of
from searchnode.native.base.machine cimport hash_bytes, load64, mix64
from searchnode.native.simd.dispatch cimport OVERREAD


def seal(block, uint64_t seed):
    cdef Slice content = bytes_of(block)
    cdef uint64_t total = checksum(content.data, content.size, seed)
    return b"".join((block, bytes(OVERREAD - 8), (<char*>&total)[:8]))


def is_sealed(value, uint64_t seed):
    cdef Slice sealed = bytes_of(value)
    return seal_holds(sealed.data, sealed.size, seed)


cdef bint seal_holds(const uint8_t* sealed, size_t size, uint64_t seed) noexcept nogil:
    return size > OVERREAD and load64(sealed + size - 8) == checksum(sealed, size - OVERREAD, seed)


cdef uint64_t checksum(const uint8_t* data, size_t size, uint64_t seed) noexcept nogil:
    """In four lanes, so that their multiplications overlap."""
    cdef uint64_t a = mix64(seed), b = mix64(a), c = mix64(b), d = mix64(c ^ size)
    while size >= 32:
        a, b = mix64(a ^ load64(data)), mix64(b ^ load64(data + 8))
        c, d = mix64(c ^ load64(data + 16)), mix64(d ^ load64(data + 24))
        data, size = data + 32, size - 32
    return mix64(mix64(mix64(mix64(hash_bytes(data, size) ^ a) ^ b) ^ c) ^ d)
