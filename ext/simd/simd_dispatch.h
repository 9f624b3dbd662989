/* Lists the instruction sets that this processor can run. */
#include "simd_portable.h"
#ifdef __x86_64__
#include "simd_avx2.h"
#include "simd_avx512.h"
#endif

/* Fills `sets`, which has room for three, slowest first; returns how many. */
static int supported_sets(const InstructionSet **sets) {
    int count = 0;
    sets[count++] = &portable_set;
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return count;
    sets[count++] = &avx2_set;
    if (__builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vpopcntdq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        sets[count++] = &avx512_set;
#endif
    return count;
}
