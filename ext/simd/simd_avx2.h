/* AVX2: eight values at a time. */
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define LOAD256(at) _mm256_loadu_si256((const __m256i *)(at))
#define STORE256(at, v) _mm256_storeu_si256((__m256i *)(at), v)

/* Under AddressSanitizer these loops read as far as AVX-512's would, so that a processor without
   it finds too little padding as well. */
#ifdef __SANITIZE_ADDRESS__
#define REACH_AS_AVX512(at) (void)((const volatile uint8_t *)(at))[63]
#else
#define REACH_AS_AVX512(at)
#endif

/* A value must lie within four bytes wherever it starts in the first. */
#define WIDEST_VECTOR_VALUE 25

/* Eight values take `width` bytes. A byte shuffle cannot cross the halves of a register, so the
   upper half is loaded from the byte where the fifth value starts. */
typedef struct { __m256i bytes, shifts, mask; int upper; } Unpacker256;

AVX2 ALWAYS_INLINE Unpacker256 unpacker256(int width) {
    int upper = width / 2, skipped = 8 * upper;
    __m256i bits = _mm256_sub_epi32(
        _mm256_mullo_epi16(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(width)),
        _mm256_setr_epi32(0, 0, 0, 0, skipped, skipped, skipped, skipped));
    __m256i starts = _mm256_mullo_epi32(_mm256_srli_epi32(bits, 3), _mm256_set1_epi32(0x01010101));
    return (Unpacker256){_mm256_add_epi32(starts, _mm256_set1_epi32(0x03020100)),
                         _mm256_and_si256(bits, _mm256_set1_epi32(7)),
                         _mm256_set1_epi32((1u << width) - 1), upper};
}

AVX2 ALWAYS_INLINE __m256i unpack8(const Unpacker256 *how, const uint8_t *packed) {
    REACH_AS_AVX512(packed);
    __m256i raw = _mm256_inserti128_si256(
        _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)packed)),
        _mm_loadu_si128((const __m128i *)(packed + how->upper)), 1);
    return _mm256_and_si256(
        _mm256_srlv_epi32(_mm256_shuffle_epi8(raw, how->bytes), how->shifts), how->mask);
}

/* Every lane of `totals` gets the last sum. Only one step crosses the halves, which is slow. */
AVX2 ALWAYS_INLINE __m256i prefix_sums8(__m256i sums, __m256i *totals) {
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 4));
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 8));
    __m256i own = _mm256_shuffle_epi32(sums, 0xFF), other = _mm256_permute2x128_si256(own, own, 1);
    *totals = _mm256_add_epi32(own, other);
    return _mm256_add_epi32(sums, _mm256_blend_epi32(_mm256_setzero_si256(), other, 0xF0));
}

AVX2 ALWAYS_INLINE __m256i sum8(__m256i gaps, __m256i *previous) {
    __m256i totals, sums = prefix_sums8(_mm256_add_epi32(gaps, _mm256_set1_epi32(1)), &totals);
    __m256i ids = _mm256_add_epi32(sums, *previous);
    *previous = _mm256_add_epi32(*previous, totals);
    return ids;
}

/* Eight gaps of this width sum to under 2^16, so two rows of them can share the lanes, and with
   that the shuffles. That saves a tenth of a chunk's time. */
#define WIDEST_PAIRED_GAP 12

AVX2 ALWAYS_INLINE void sum_rows(__m256i first, __m256i second, __m256i *previous, uint32_t *ids) {
    __m256i both = _mm256_or_si256(first, _mm256_slli_epi32(second, 16));
    __m256i totals, low = _mm256_set1_epi32(0xFFFF);
    __m256i sums = prefix_sums8(_mm256_add_epi32(both, _mm256_set1_epi32(0x10001)), &totals);
    __m256i middle = _mm256_add_epi32(*previous, _mm256_and_si256(totals, low));
    STORE256(ids, _mm256_add_epi32(*previous, _mm256_and_si256(sums, low)));
    STORE256(ids + 8, _mm256_add_epi32(middle, _mm256_srli_epi32(sums, 16)));
    *previous = _mm256_add_epi32(middle, _mm256_srli_epi32(totals, 16));
}

AVX2 static void unpack_avx2(const uint8_t *packed, int width, int count, uint32_t *values) {
    if (width > WIDEST_VECTOR_VALUE) return unpack_portable(packed, width, count, values);
    Unpacker256 how = unpacker256(width);
    for (int i = 0; i < count; i += 8, packed += width) STORE256(values + i, unpack8(&how, packed));
}

AVX2 static void sum_gaps_avx2(uint32_t *values, int count, uint32_t previous) {
    __m256i carry = _mm256_set1_epi32(previous);
    for (int i = 0; i < count; i += 8) STORE256(values + i, sum8(LOAD256(values + i), &carry));
}

AVX2 static void unpack_ids_avx2(const uint8_t *packed, int width, int count, uint32_t previous,
                                 uint32_t *ids) {
    if (width > WIDEST_VECTOR_VALUE)
        return unpack_ids_portable(packed, width, count, previous, ids);
    Unpacker256 how = unpacker256(width);
    __m256i carry = _mm256_set1_epi32(previous);
    if (count == MAX_CHUNK && width <= WIDEST_PAIRED_GAP) {
        for (int i = 0; i < MAX_CHUNK; i += 16, packed += 2 * width)
            sum_rows(unpack8(&how, packed), unpack8(&how, packed + width), &carry, ids + i);
        return;
    }
    for (int i = 0; i < count; i += 8, packed += width)
        STORE256(ids + i, sum8(unpack8(&how, packed), &carry));
}

AVX2 ALWAYS_INLINE unsigned lanes8(__m256i compared) {
    return _mm256_movemask_ps(_mm256_castsi256_ps(compared));
}

AVX2 static int find_avx2(const uint8_t *ids, int start, uint32_t target) {
    __m256i wanted = _mm256_set1_epi32(target);
    for (;; start += 8) {
        REACH_AS_AVX512(ids + 4 * start);
        unsigned below = lanes8(_mm256_cmpgt_epi32(wanted, LOAD256(ids + 4 * start)));
        if (below != 0xFF) return start + __builtin_ctz(~below);
    }
}

/* A chunk is searched as eight rows of 16 ids: one comparison with the rows' last ids finds the
   row, and another the place in it. No branch depends on the data. */
AVX2 ALWAYS_INLINE __m256i row_ends(const uint32_t *chunk) {
    return _mm256_setr_epi32(chunk[15], chunk[31], chunk[47], chunk[63], chunk[79], chunk[95],
                             chunk[111], chunk[127]);
}

AVX2 ALWAYS_INLINE int row_start(__m256i ends, __m256i id) {
    return 16 * __builtin_popcount(lanes8(_mm256_cmpgt_epi32(id, ends)));
}

AVX2 ALWAYS_INLINE __m256i equal8(const uint32_t *ids, __m256i id) {
    return _mm256_cmpeq_epi32(id, LOAD256(ids));
}

AVX2 static int mark_in_chunk_avx2(const uint32_t *chunk, uint32_t last, const uint32_t *ids,
                                   uint8_t *marks) {
    __m256i ends = row_ends(chunk);
    int taken = 0;
    for (; ids[taken] <= last; taken++) {
        __m256i wanted = _mm256_set1_epi32(ids[taken]);
        const uint32_t *row = chunk + row_start(ends, wanted);
        marks[taken] = lanes8(_mm256_or_si256(equal8(row, wanted), equal8(row + 8, wanted))) != 0;
    }
    REACH_AS_AVX512(ids + taken);
    return taken;
}

AVX2 static int locate_in_chunk_avx2(const uint32_t *chunk, uint32_t last, const uint32_t *ids,
                                     uint32_t *places) {
    __m256i ends = row_ends(chunk);
    int taken = 0;
    for (; ids[taken] <= last; taken++) {
        __m256i wanted = _mm256_set1_epi32(ids[taken]);
        int row = row_start(ends, wanted);
        unsigned lower = lanes8(equal8(chunk + row, wanted));
        unsigned upper = lanes8(equal8(chunk + row + 8, wanted));
        places[taken] = row + __builtin_ctz(lower | upper << 8 | 0x8000);
    }
    REACH_AS_AVX512(ids + taken);
    return taken;
}

/* For each set of eight lanes, their numbers, a byte each. */
static uint64_t lane_lists[256];

__attribute__((constructor)) static void fill_lane_lists(void) {
    for (int lanes = 0; lanes < 256; lanes++)
        for (int lane = 7; lane >= 0; lane--)
            if (lanes >> lane & 1) lane_lists[lanes] = lane_lists[lanes] << 8 | lane;
}

/* Stores eight values, of which those in `lanes` come first. */
AVX2 ALWAYS_INLINE void store_lanes(void *out, __m256i values, unsigned lanes) {
    __m256i order = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&lane_lists[lanes]));
    STORE256(out, _mm256_permutevar8x32_epi32(values, order));
}

AVX2 static int keep_marked_avx2(uint32_t *ids, const uint8_t *marks, int count) {
    int kept = 0;
    for (int i = 0; i < count; i += 32) {
        unsigned marked = _mm256_movemask_epi8(_mm256_slli_epi16(LOAD256(marks + i), 7));
        marked = _bzhi_u32(marked, count - i < 32 ? count - i : 32);
        for (int row = 0; row < 32 && i + row < count; row += 8, marked >>= 8) {
            store_lanes(ids + kept, LOAD256(ids + i + row), marked & 255);
            kept += __builtin_popcount(marked & 255);
        }
    }
    ids[kept] = NO_DOCUMENT;
    return kept;
}

AVX2 static int keep_above_avx2(uint32_t *ids, float *scores, int count, float floor) {
    int kept = 0;
    for (int i = 0; i < count; i += 8) {
        __m256 own = _mm256_loadu_ps(scores + i);
        unsigned above = _mm256_movemask_ps(_mm256_cmp_ps(own, _mm256_set1_ps(floor), _CMP_GT_OQ));
        above = _bzhi_u32(above, count - i < 8 ? count - i : 8);
        store_lanes(ids + kept, LOAD256(ids + i), above);
        store_lanes(scores + kept, _mm256_castps_si256(own), above);
        kept += __builtin_popcount(above);
    }
    ids[kept] = NO_DOCUMENT;
    return kept;
}

/* Appends the indexes of the lanes that passed, but none from `count` on. */
ALWAYS_INLINE int append_lanes(unsigned lanes, int first, int count, uint32_t *indexes, int found) {
    for (; lanes; lanes &= lanes - 1) {
        indexes[found] = first + __builtin_ctz(lanes);
        found += first + __builtin_ctz(lanes) < count;
    }
    return found;
}

AVX2 static int select_above_avx2(const float *sums, int count, float floor, uint32_t *indexes) {
    int found = 0;
    for (int i = 0; i < count; i += 8) {
        __m256 above = _mm256_cmp_ps(_mm256_loadu_ps(sums + i), _mm256_set1_ps(floor), _CMP_GT_OQ);
        found = append_lanes(_mm256_movemask_ps(above), i, count, indexes, found);
    }
    return found;
}

AVX2 static size_t select_bit_avx2(const uint8_t *bits, uint32_t count) {
    size_t place = word_with_bit(bits, &count);
    return 8 * place + trailing_zeros(_pdep_u64(1ULL << count, load64(bits + place)));
}

AVX2 static uint32_t crc32c_avx2(uint32_t crc, const uint8_t *data, size_t size) {
    uint64_t wide = crc;
    for (; size >= 8; data += 8, size -= 8) wide = _mm_crc32_u64(wide, load64(data));
    while (size--) wide = _mm_crc32_u8(wide, *data++);
    return wide;
}

DEFINE_INSTRUCTION_SET(avx2, AVX2)
