# Checksums for the files of the projection cache, which a query verifies as it reads.

from libc.stdint cimport uint8_t, uint64_t


cdef uint64_t checksum(const uint8_t* data, size_t size, uint64_t seed) noexcept nogil
# For a block with its trailer: OVERREAD bytes, the last eight of which are the checksum.
cdef bint seal_holds(const uint8_t* sealed, size_t size, uint64_t seed) noexcept nogil
