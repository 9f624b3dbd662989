/* Plain C for any processor, and the twin that the other instruction sets are tested against. */
#include <math.h>

#include "simd.h"

static void unpack_portable(const uint8_t *packed, int width, int count, uint32_t *values) {
    for (int i = 0; i < count; i++) values[i] = packed_value(packed, width, i);
}

static void sum_gaps_portable(uint32_t *values, int count, uint32_t previous) {
    for (int i = 0; i < count; i++) values[i] = previous += values[i] + 1;
}

static void unpack_ids_portable(const uint8_t *packed, int width, int count, uint32_t previous,
                                uint32_t *ids) {
    for (int i = 0; i < count; i++) ids[i] = previous += packed_value(packed, width, i) + 1;
}

static int find_portable(const uint8_t *ids, int start, uint32_t target) {
    while (load32(ids + 4 * start) < target) start++;
    return start;
}

ALWAYS_INLINE int place_portable(const uint32_t *chunk, uint32_t id) {
    int place = 0;
    for (int step = MAX_CHUNK / 2; step; step /= 2) place += (chunk[place + step - 1] < id) * step;
    return place;
}

static int mark_in_chunk_portable(const uint32_t *chunk, uint32_t last, const uint32_t *ids,
                                  uint8_t *marks) {
    uint32_t id;
    int taken = 0;
    for (; (id = ids[taken]) <= last; taken++) marks[taken] = chunk[place_portable(chunk, id)] == id;
    return taken;
}

static int locate_in_chunk_portable(const uint32_t *chunk, uint32_t last, const uint32_t *ids,
                                    uint32_t *places) {
    int taken = 0;
    for (; ids[taken] <= last; taken++) places[taken] = place_portable(chunk, ids[taken]);
    return taken;
}

static int keep_marked_portable(uint32_t *ids, const uint8_t *marks, int count) {
    int kept = 0;
    for (int i = 0; i < count; i++) {
        ids[kept] = ids[i];
        kept += marks[i];
    }
    ids[kept] = NO_DOCUMENT;
    return kept;
}

static int keep_above_portable(uint32_t *ids, float *scores, int count, float floor) {
    int kept = 0;
    for (int i = 0; i < count; i++) {
        float score = scores[i];
        ids[kept] = ids[i];
        scores[kept] = score;
        kept += score > floor;
    }
    ids[kept] = NO_DOCUMENT;
    return kept;
}

static int select_above_portable(const float *sums, int count, float floor, uint32_t *indexes) {
    int found = 0;
    for (int i = 0; i < count; i++) {
        indexes[found] = i;
        found += sums[i] > floor;
    }
    return found;
}

/* The loops that a compiler does well by itself, once it may use the instructions. */
#define DEFINE_PLAIN_LOOPS(SET, TARGET)                                                           \
    TARGET static void rank_in_bitmap_##SET(const uint8_t *bitmap, const uint8_t *ranks,          \
                                            uint32_t first, const uint32_t *ids, int count,       \
                                            uint32_t *places) {                                   \
        for (int i = 0; i < count; i++) {                                                         \
            uint32_t bit = ids[i] - first, word = bit >> 6 & 3;                                   \
            const uint8_t *group = bitmap + (bit >> 8) * 32;                                      \
            uint64_t own = load64(group + 8 * word) & ((1ULL << (bit & 63)) - 1);                 \
            uint32_t rank = load16(ranks + (bit >> 8) * 2) + __builtin_popcountll(own);           \
            for (uint32_t w = 0; w < 3; w++)                                                      \
                rank += __builtin_popcountll(load64(group + 8 * w) & -(uint64_t)(w < word));      \
            places[i] = rank;                                                                     \
        }                                                                                         \
    }                                                                                             \
    TARGET static void and_words_##SET(uint64_t *restrict words, const uint8_t *restrict bitmap,  \
                                       int count) {                                               \
        for (size_t i = 0; i < (size_t)count; i++) words[i] &= load64(bitmap + 8 * i);            \
    }                                                                                             \
    TARGET static uint64_t count_bits_##SET(const uint64_t *words, int count) {                   \
        uint64_t bits = 0;                                                                        \
        for (int i = 0; i < count; i++) bits += __builtin_popcountll(words[i]);                   \
        return bits;                                                                              \
    }                                                                                             \
    TARGET static void add_bounds_##SET(float *restrict sums, const uint8_t *restrict bounds,     \
                                        float weight, int count) {                                \
        for (int i = 0; i < count; i++) {                                                         \
            uint32_t empty = -(uint32_t)(bounds[i] == 0) & float_bits(-INFINITY);                 \
            sums[i] += bits_float(float_bits(weight * bounds[i]) | empty);                        \
        }                                                                                         \
    }                                                                                             \
    TARGET static void score_postings_##SET(const uint32_t *ids, const uint32_t *frequencies,     \
                                            uint32_t less, int count, const uint8_t *lengths,     \
                                            const float *norms, float weight,                     \
                                            float *restrict scores) {                             \
        for (int i = 0; i < count; i++) scores[i] = norms[lengths[ids[i]]];                       \
        for (int i = 0; i < count; i++)                                                           \
            scores[i] = weight - weight / (1 + (float)(frequencies[i] + less) * scores[i]);       \
    }

#define DEFINE_INSTRUCTION_SET(SET, TARGET)                                                       \
    DEFINE_PLAIN_LOOPS(SET, TARGET)                                                               \
    static const InstructionSet SET##_set = {                                                     \
        #SET, unpack_##SET, sum_gaps_##SET, unpack_ids_##SET, find_##SET, mark_in_chunk_##SET,    \
        locate_in_chunk_##SET, keep_marked_##SET, rank_in_bitmap_##SET, and_words_##SET,          \
        count_bits_##SET, add_bounds_##SET, score_postings_##SET, keep_above_##SET,               \
        select_above_##SET, select_bit_##SET, crc32c_##SET,                                       \
    };

/* Leaves in `count` how many to pass in the word at the place that it returns. */
ALWAYS_INLINE size_t word_with_bit(const uint8_t *bits, uint32_t *count) {
    size_t place = 0;
    for (uint32_t set; (set = popcount(load64(bits + place))) <= *count; place += 8) *count -= set;
    return place;
}

static size_t select_bit_portable(const uint8_t *bits, uint32_t count) {
    size_t place = word_with_bit(bits, &count);
    uint64_t word = load64(bits + place);
    while (count--) word &= word - 1;
    return 8 * place + trailing_zeros(word);
}

/* Row i is the CRC of each byte when i zero bytes follow it, so that eight go at a time. */
static uint32_t crc_rows[8][256];

__attribute__((constructor)) static void fill_crc_rows(void) {
    for (uint32_t byte = 0; byte < 256; byte++)
        for (uint32_t bit = 0, crc = byte; bit < 64; bit++)
            crc_rows[bit / 8][byte] = crc = crc >> 1 ^ (crc & 1 ? 0x82F63B78u : 0);
}

static uint32_t crc32c_portable(uint32_t crc, const uint8_t *data, size_t size) {
    for (; size >= 8; data += 8, size -= 8) {
        uint64_t word = load64(data) ^ crc;
        crc = 0;
        for (int i = 0; i < 8; i++) crc ^= crc_rows[7 - i][word >> 8 * i & 255];
    }
    while (size--) crc = crc >> 8 ^ crc_rows[0][(crc ^ *data++) & 255];
    return crc;
}

DEFINE_INSTRUCTION_SET(portable, )
