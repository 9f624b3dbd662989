/* What Cython cannot say by itself: unaligned access, bit tricks, a lock, a clock, paging hints. */
#ifndef SEARCHNODE_MACHINE_H
#define SEARCHNODE_MACHINE_H

#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The index format is little-endian, and is read in place."
#endif

#define ALWAYS_INLINE static inline __attribute__((always_inline))

ALWAYS_INLINE uint16_t load16(const uint8_t *at) { uint16_t v; memcpy(&v, at, 2); return v; }
ALWAYS_INLINE uint32_t load32(const uint8_t *at) { uint32_t v; memcpy(&v, at, 4); return v; }
ALWAYS_INLINE uint64_t load64(const uint8_t *at) { uint64_t v; memcpy(&v, at, 8); return v; }
ALWAYS_INLINE void store16(uint8_t *at, uint16_t v) { memcpy(at, &v, 2); }
ALWAYS_INLINE void store32(uint8_t *at, uint32_t v) { memcpy(at, &v, 4); }
ALWAYS_INLINE void store64(uint8_t *at, uint64_t v) { memcpy(at, &v, 8); }

ALWAYS_INLINE uint32_t float_bits(float v) { uint32_t bits; memcpy(&bits, &v, 4); return bits; }
ALWAYS_INLINE float bits_float(uint32_t bits) { float v; memcpy(&v, &bits, 4); return v; }

ALWAYS_INLINE int bit_width(uint64_t v) { return v ? 64 - __builtin_clzll(v) : 0; }
ALWAYS_INLINE int trailing_zeros(uint64_t v) { return __builtin_ctzll(v); }
ALWAYS_INLINE int popcount(uint64_t v) { return __builtin_popcountll(v); }
ALWAYS_INLINE void prefetch(const void *at) { __builtin_prefetch(at); }

/* Reads the aligned four bytes around the bit. */
ALWAYS_INLINE uint32_t has_bit(const uint8_t *bits, uint32_t bit) {
    return load32(bits + 4 * (size_t)(bit >> 5)) >> (bit & 31) & 1;
}

/* The `index`th of a run of `width`-bit values, lowest bits first. Reads eight bytes. */
ALWAYS_INLINE uint32_t packed_value(const uint8_t *packed, int width, size_t index) {
    size_t bit = index * width;
    return (uint32_t)((load64(packed + (bit >> 3)) >> (bit & 7)) & ((1ULL << width) - 1));
}

ALWAYS_INLINE uint64_t mix64(uint64_t v) {
    __uint128_t product = (__uint128_t)(v ^ 0x2545F4914F6CDD1DULL) * 0x9E3779B97F4A7C15ULL;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* Part of the index format: the tables of terms and ids are laid out by it. */
ALWAYS_INLINE uint64_t hash_bytes(const uint8_t *text, size_t size) {
    uint64_t hash = size * 0x9E3779B97F4A7C15ULL, tail = 0;
    for (; size > 8; text += 8, size -= 8) hash = mix64(hash ^ load64(text));
    if (size >= 4) tail = load32(text) | (uint64_t)load32(text + size - 4) << 32;
    else if (size) tail = text[0] | text[size / 2] << 8 | text[size - 1] << 16;
    return mix64(mix64(hash ^ tail));
}

ALWAYS_INLINE int compare_bytes(const uint8_t *a, size_t a_size, const uint8_t *b, size_t b_size) {
    int order = memcmp(a, b, a_size < b_size ? a_size : b_size);
    return order ? order : (a_size > b_size) - (a_size < b_size);
}

ALWAYS_INLINE uint64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

/* For sections of a few nanoseconds that never wait for the GIL. */
ALWAYS_INLINE void spin_lock(int *lock) {
    while (__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)) sched_yield();
}
ALWAYS_INLINE void spin_unlock(int *lock) { __atomic_store_n(lock, 0, __ATOMIC_RELEASE); }

/* For words that another thread or process changes. */
ALWAYS_INLINE uint64_t load_shared(const uint64_t *at) {
    return __atomic_load_n(at, __ATOMIC_ACQUIRE);
}
ALWAYS_INLINE void store_shared(uint64_t *at, uint64_t v) {
    __atomic_store_n(at, v, __ATOMIC_RELEASE);
}
ALWAYS_INLINE int replace_shared(uint64_t *at, uint64_t expected, uint64_t v) {
    return __atomic_compare_exchange_n(at, &expected, v, 0, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}
/* Returns the value before. */
ALWAYS_INLINE uint64_t add_shared(uint64_t *at, uint64_t v) {
    return __atomic_fetch_add(at, v, __ATOMIC_ACQ_REL);
}

#define HUGE_PAGE_SIZE (2u << 20)

/* Memory for `free`, on huge pages if it is large enough and the system has them. */
static inline void *allocate_huge(size_t size) {
    void *memory;
    if (size < HUGE_PAGE_SIZE / 2) return malloc(size ? size : 1);
    size = (size + HUGE_PAGE_SIZE - 1) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
    if (posix_memalign(&memory, HUGE_PAGE_SIZE, size)) return NULL;
#ifdef MADV_HUGEPAGE
    madvise(memory, size, MADV_HUGEPAGE);
#endif
    return memory;
}

/* The same, but a last huge page that it would not fill is not taken: for memory in a budget. */
static inline void *allocate_huge_within(size_t size) {
    void *memory;
    if (size < HUGE_PAGE_SIZE) return malloc(size ? size : 1);
    if (posix_memalign(&memory, HUGE_PAGE_SIZE, size)) return NULL;
#ifdef MADV_HUGEPAGE
    madvise(memory, size / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE, MADV_HUGEPAGE);
#endif
    return memory;
}

/* glibc keeps freed memory that lies below any in use, until it is asked for it. */
static inline void trim_heap(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

/* glibc gives threads heaps of their own, and each keeps its peak. */
static inline void limit_heaps(int count) {
#ifdef __GLIBC__
    mallopt(M_ARENA_MAX, count);
#endif
}

/* Zeros that take no memory until they are written, for `munmap`; or NULL. */
static inline uint8_t *reserve_pages(size_t size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static inline void prefer_huge_pages(uint8_t *start, uint8_t *end) {
#ifdef MADV_HUGEPAGE
    uintptr_t first = ((uintptr_t)start + HUGE_PAGE_SIZE - 1) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
    uintptr_t last = (uintptr_t)end / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
    if (first < last) madvise((void *)first, last - first, MADV_HUGEPAGE);
#endif
}

/* Gives the whole pages in a range back to the system. What they held is undefined afterwards. */
static inline void release_pages(const uint8_t *start, const uint8_t *end) {
    uintptr_t page = sysconf(_SC_PAGESIZE);
    uintptr_t first = ((uintptr_t)start + page - 1) / page * page;
    uintptr_t last = (uintptr_t)end / page * page;
    if (first >= last) return;
#ifdef MADV_REMOVE
    if (!madvise((void *)first, last - first, MADV_REMOVE)) return; /* Only for shared memory. */
#endif
    madvise((void *)first, last - first, MADV_DONTNEED);
}

#endif
