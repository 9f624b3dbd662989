# The declarations of ext/base/machine.h, which has the comments.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "machine.h" nogil:
    enum: HUGE_PAGE_SIZE

    uint16_t load16(const uint8_t* at)
    uint32_t load32(const uint8_t* at)
    uint64_t load64(const uint8_t* at)
    void store16(uint8_t* at, uint16_t value)
    void store32(uint8_t* at, uint32_t value)
    void store64(uint8_t* at, uint64_t value)
    uint32_t float_bits(float value)
    float bits_float(uint32_t bits)
    int bit_width(uint64_t value)
    int trailing_zeros(uint64_t value)
    int popcount(uint64_t value)
    void prefetch(const void* at)
    uint32_t has_bit(const uint8_t* bits, uint32_t bit)
    uint32_t packed_value(const uint8_t* packed, int width, size_t index)
    uint64_t mix64(uint64_t value)
    uint64_t hash_bytes(const uint8_t* text, size_t size)
    int compare_bytes(const uint8_t* a, size_t a_size, const uint8_t* b, size_t b_size)
    uint64_t nanoseconds()
    void spin_lock(int* lock)
    void spin_unlock(int* lock)
    uint64_t load_shared(const uint64_t* at)
    void store_shared(uint64_t* at, uint64_t value)
    bint replace_shared(uint64_t* at, uint64_t expected, uint64_t value)
    uint64_t add_shared(uint64_t* at, uint64_t value)
    void* allocate_huge(size_t size)
    void* allocate_huge_within(size_t size)
    void trim_heap()
    void limit_heaps(int count)
    uint8_t* reserve_pages(size_t size)
    void prefer_huge_pages(uint8_t* start, uint8_t* end)
    void release_pages(const uint8_t* start, const uint8_t* end)


cdef enum:
    OVERREAD = 64  # The bytes that a vector loop may read past its input,
    OVERWRITE = 16  # and the values that it may write past its output.
