/* AVX-512 with byte permutes (Ice Lake, Zen 4 and later): sixteen values at a time. */
#define AVX512                                                                                    \
    __attribute__((target("avx512f,avx512bw,avx512vl,avx512vbmi,avx512vpopcntdq,bmi,bmi2,popcnt")))
#define LANE_NUMBERS _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)

typedef struct { __m512i bytes, shifts, mask; } Unpacker512;

AVX512 ALWAYS_INLINE Unpacker512 unpacker512(int width) {
    __m512i bits = _mm512_mullo_epi16(LANE_NUMBERS, _mm512_set1_epi32(width));
    __m512i starts = _mm512_mullo_epi32(_mm512_srli_epi32(bits, 3), _mm512_set1_epi32(0x01010101));
    return (Unpacker512){_mm512_add_epi32(starts, _mm512_set1_epi32(0x03020100)),
                         _mm512_and_si512(bits, _mm512_set1_epi32(7)),
                         _mm512_set1_epi32((1u << width) - 1)};
}

AVX512 ALWAYS_INLINE __m512i unpack16(const Unpacker512 *how, const uint8_t *packed) {
    __m512i spread = _mm512_permutexvar_epi8(how->bytes, _mm512_loadu_si512(packed));
    return _mm512_and_si512(_mm512_srlv_epi32(spread, how->shifts), how->mask);
}

AVX512 ALWAYS_INLINE __m512i sum16(__m512i gaps, __m512i *previous) {
    __m512i zero = _mm512_setzero_si512(), sums = _mm512_add_epi32(gaps, _mm512_set1_epi32(1));
    sums = _mm512_add_epi32(sums, _mm512_alignr_epi32(sums, zero, 15));
    sums = _mm512_add_epi32(sums, _mm512_alignr_epi32(sums, zero, 14));
    sums = _mm512_add_epi32(sums, _mm512_alignr_epi32(sums, zero, 12));
    sums = _mm512_add_epi32(sums, _mm512_alignr_epi32(sums, zero, 8));
    __m512i ids = _mm512_add_epi32(sums, *previous);
    *previous = _mm512_add_epi32(*previous, _mm512_permutexvar_epi32(_mm512_set1_epi32(15), sums));
    return ids;
}

AVX512 static void unpack_avx512(const uint8_t *packed, int width, int count, uint32_t *values) {
    if (width > WIDEST_VECTOR_VALUE) return unpack_portable(packed, width, count, values);
    Unpacker512 how = unpacker512(width);
    for (int i = 0; i < count; i += 16, packed += 2 * width)
        _mm512_storeu_si512(values + i, unpack16(&how, packed));
}

AVX512 static void sum_gaps_avx512(uint32_t *values, int count, uint32_t previous) {
    __m512i carry = _mm512_set1_epi32(previous);
    for (int i = 0; i < count; i += 16)
        _mm512_storeu_si512(values + i, sum16(_mm512_loadu_si512(values + i), &carry));
}

AVX512 static void unpack_ids_avx512(const uint8_t *packed, int width, int count,
                                     uint32_t previous, uint32_t *ids) {
    if (width > WIDEST_VECTOR_VALUE)
        return unpack_ids_portable(packed, width, count, previous, ids);
    Unpacker512 how = unpacker512(width);
    __m512i carry = _mm512_set1_epi32(previous);
    for (int i = 0; i < count; i += 16, packed += 2 * width)
        _mm512_storeu_si512(ids + i, sum16(unpack16(&how, packed), &carry));
}

AVX512 static int find_avx512(const uint8_t *ids, int start, uint32_t target) {
    __m512i wanted = _mm512_set1_epi32(target);
    for (;; start += 16) {
        unsigned reached = _mm512_cmpge_epu32_mask(_mm512_loadu_si512(ids + 4 * start), wanted);
        if (reached) return start + __builtin_ctz(reached);
    }
}

/* The whole chunk fits in eight registers, so sixteen ids are searched for at once: a binary
   search whose every step is a permute. */
typedef struct { __m512i rows[8], pivots; } Chunk512;

AVX512 ALWAYS_INLINE __m512i pick(const Chunk512 *chunk, __m512i places) {
    const __m512i *rows = chunk->rows;
    __mmask16 odd = _mm512_test_epi32_mask(places, _mm512_set1_epi32(32));
    __mmask16 upper = _mm512_test_epi32_mask(places, _mm512_set1_epi32(64));
    return _mm512_mask_blend_epi32(
        upper,
        _mm512_mask_blend_epi32(odd, _mm512_permutex2var_epi32(rows[0], places, rows[1]),
                                _mm512_permutex2var_epi32(rows[2], places, rows[3])),
        _mm512_mask_blend_epi32(odd, _mm512_permutex2var_epi32(rows[4], places, rows[5]),
                                _mm512_permutex2var_epi32(rows[6], places, rows[7])));
}

AVX512 ALWAYS_INLINE Chunk512 load_chunk(const uint32_t *ids) {
    Chunk512 chunk;
    for (int row = 0; row < 8; row++) chunk.rows[row] = _mm512_loadu_si512(ids + 16 * row);
    __m512i every_eighth = _mm512_add_epi32(_mm512_slli_epi32(LANE_NUMBERS, 3), _mm512_set1_epi32(7));
    chunk.pivots = pick(&chunk, every_eighth);
    return chunk;
}

AVX512 ALWAYS_INLINE __m512i step_if_below(__m512i places, int step, __m512i met, __m512i wanted) {
    return _mm512_mask_add_epi32(places, _mm512_cmplt_epu32_mask(met, wanted), places,
                                 _mm512_set1_epi32(step));
}

/* For each id, the number of the first pivot that is not below it. */
AVX512 ALWAYS_INLINE __m512i pivot16(const Chunk512 *chunk, __m512i wanted) {
    __m512i places = _mm512_setzero_si512();
    for (int step = 8; step; step /= 2) {
        __m512i tried = _mm512_add_epi32(places, _mm512_set1_epi32(step - 1));
        places = step_if_below(places, step, _mm512_permutexvar_epi32(tried, chunk->pivots), wanted);
    }
    return places;
}

AVX512 ALWAYS_INLINE __m512i place16(const Chunk512 *chunk, __m512i wanted) {
    __m512i places = _mm512_slli_epi32(pivot16(chunk, wanted), 3);
    for (int step = 4; step; step /= 2) {
        __m512i tried = _mm512_add_epi32(places, _mm512_set1_epi32(step - 1));
        places = step_if_below(places, step, pick(chunk, tried), wanted);
    }
    return places;
}

/* An id that is there is its pivot, or is met on the way. So the place where the search ends need
   not be looked at. */
AVX512 ALWAYS_INLINE __mmask16 has16(const Chunk512 *chunk, __m512i wanted) {
    __m512i pivots = pivot16(chunk, wanted), places = _mm512_slli_epi32(pivots, 3);
    __mmask16 absent =
        _mm512_cmpneq_epi32_mask(_mm512_permutexvar_epi32(pivots, chunk->pivots), wanted);
    for (int step = 4; step; step /= 2) {
        __m512i met = pick(chunk, _mm512_add_epi32(places, _mm512_set1_epi32(step - 1)));
        absent = _mm512_mask_cmpneq_epi32_mask(absent, met, wanted);
        places = step_if_below(places, step, met, wanted);
    }
    return ~absent;
}

/* How many of sixteen ids come before the first that exceeds `last`. */
AVX512 ALWAYS_INLINE int count_within(__m512i ids, uint32_t last) {
    return __builtin_ctz(_mm512_cmpgt_epu32_mask(ids, _mm512_set1_epi32(last)) | 0x10000);
}

/* For fewer ids than this, searching for each by itself is faster. */
#define MIN_SEARCHED_AT_ONCE 8

AVX512 static int mark_in_chunk_avx512(const uint32_t *sorted, uint32_t last, const uint32_t *ids,
                                       uint8_t *marks) {
    if (count_within(_mm512_loadu_si512(ids), last) < MIN_SEARCHED_AT_ONCE)
        return mark_in_chunk_avx2(sorted, last, ids, marks);
    Chunk512 chunk = load_chunk(sorted);
    int taken = 0, within;
    do {
        __m512i wanted = _mm512_loadu_si512(ids + taken);
        within = count_within(wanted, last);
        _mm_storeu_si128((__m128i *)(marks + taken), _mm_maskz_set1_epi8(has16(&chunk, wanted), 1));
        taken += within;
    } while (within == 16);
    return taken;
}

AVX512 static int locate_in_chunk_avx512(const uint32_t *sorted, uint32_t last,
                                         const uint32_t *ids, uint32_t *places) {
    if (count_within(_mm512_loadu_si512(ids), last) < MIN_SEARCHED_AT_ONCE)
        return locate_in_chunk_avx2(sorted, last, ids, places);
    Chunk512 chunk = load_chunk(sorted);
    int taken = 0, within;
    do {
        __m512i wanted = _mm512_loadu_si512(ids + taken);
        within = count_within(wanted, last);
        _mm512_storeu_si512(places + taken, place16(&chunk, wanted));
        taken += within;
    } while (within == 16);
    return taken;
}

AVX512 static int keep_marked_avx512(uint32_t *ids, const uint8_t *marks, int count) {
    int kept = 0;
    for (int i = 0; i < count; i += 16) {
        __m128i row = _mm_loadu_si128((const __m128i *)(marks + i));
        unsigned marked = _mm_test_epi8_mask(row, row);
        if (count - i < 16) marked &= (1u << (count - i)) - 1;
        /* It overwrites no id that is still to be read. */
        _mm512_storeu_si512(ids + kept,
                            _mm512_maskz_compress_epi32(marked, _mm512_loadu_si512(ids + i)));
        kept += __builtin_popcount(marked);
    }
    ids[kept] = NO_DOCUMENT;
    return kept;
}

AVX512 ALWAYS_INLINE int append_lanes16(unsigned lanes, int first, int count, uint32_t *indexes,
                                        int found) {
    if (count - first < 16) lanes &= (1u << (count - first)) - 1;
    __m512i numbers = _mm512_add_epi32(LANE_NUMBERS, _mm512_set1_epi32(first));
    _mm512_storeu_si512(indexes + found, _mm512_maskz_compress_epi32(lanes, numbers));
    return found + __builtin_popcount(lanes);
}

AVX512 static int select_above_avx512(const float *sums, int count, float floor,
                                      uint32_t *indexes) {
    int found = 0;
    for (int i = 0; i < count; i += 16) {
        unsigned above =
            _mm512_cmp_ps_mask(_mm512_loadu_ps(sums + i), _mm512_set1_ps(floor), _CMP_GT_OQ);
        found = append_lanes16(above, i, count, indexes, found);
    }
    return found;
}

#define keep_above_avx512 keep_above_avx2
#define select_bit_avx512 select_bit_avx2
#define crc32c_avx512 crc32c_avx2

DEFINE_INSTRUCTION_SET(avx512, AVX512)
