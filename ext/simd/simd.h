/* The inner loops that depend on the instruction set. Every set gives the same results.

   All of them may read up to 64 bytes past their input and write up to 16 values past their
   output: blocks and buffers are padded for it. */
#ifndef SEARCHNODE_SIMD_H
#define SEARCHNODE_SIMD_H

#include "machine.h"

#define MAX_CHUNK 128
#define NO_DOCUMENT 0x7FFFFFFFu /* Above every id, also when compared with a sign. */

typedef struct {
    const char *name;

    /* Unpacks `count` values of `width` bits. */
    void (*unpack)(const uint8_t *packed, int width, int count, uint32_t *values);
    /* Turns gaps into ids, in place: each id is the one before it, plus its gap, plus one. */
    void (*sum_gaps)(uint32_t *values, int count, uint32_t previous);
    /* The two above in one pass. */
    void (*unpack_ids)(const uint8_t *packed, int width, int count, uint32_t previous,
                       uint32_t *ids);

    /* The first index from `start` of a sorted 32-bit id not below `target`. One must exist. */
    int (*find)(const uint8_t *ids, int start, uint32_t target);
    /* These two take `ids` for as long as they do not exceed `last`, and return how many they
       took. `chunk` holds MAX_CHUNK ids, filled up with NO_DOCUMENT. The first marks those that
       are in the chunk, as 1 or 0. The second gives each one's index. */
    int (*mark_in_chunk)(const uint32_t *chunk, uint32_t last, const uint32_t *ids, uint8_t *marks);
    int (*locate_in_chunk)(const uint32_t *chunk, uint32_t last, const uint32_t *ids,
                           uint32_t *places);
    /* Drops the ids whose mark is 0, puts NO_DOCUMENT after the rest, and returns how many they are.
       Ids are marked first and dropped afterwards, since a load waits behind a store whose address
       depends on an earlier load: in one loop a probe of a cold bitmap took 140 ns, in two 15. */
    int (*keep_marked)(uint32_t *ids, const uint8_t *marks, int count);

    /* For each id, the number of bits set before its own. Bit 0 is id `first`, and `ranks` holds
       that number, in 16 bits, for every fourth word. */
    void (*rank_in_bitmap)(const uint8_t *bitmap, const uint8_t *ranks, uint32_t first,
                           const uint32_t *ids, int count, uint32_t *places);
    /* words &= bitmap */
    void (*and_words)(uint64_t *words, const uint8_t *bitmap, int count);
    uint64_t (*count_bits)(const uint64_t *words, int count);
    /* sums += weight * bounds, or minus infinity where the bound is 0. */
    void (*add_bounds)(float *sums, const uint8_t *bounds, float weight, int count);
    /* The BM25 scores of postings, as bm25.pxd has them. `frequencies` are each less `less`. */
    void (*score_postings)(const uint32_t *ids, const uint32_t *frequencies, uint32_t less, int count,
                           const uint8_t *lengths, const float *norms, float weight, float *scores);
    /* Drops the ids whose scores are not above `floor`, with those, as `keep_marked` does. */
    int (*keep_above)(uint32_t *ids, float *scores, int count, float floor);
    /* Lists the indexes that pass, and returns how many. */
    int (*select_above)(const float *sums, int count, float floor, uint32_t *indexes);

    /* The place of the set bit that has `count` set bits before it. It must exist. */
    size_t (*select_bit)(const uint8_t *bits, uint32_t count);
    /* Goes on with a CRC-32C, without the inversions at its start and end. It reads no further. */
    uint32_t (*crc32c)(uint32_t crc, const uint8_t *data, size_t size);
} InstructionSet;

#endif
