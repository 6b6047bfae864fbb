/* Finds out at run time which of the compiled kernels this CPU can run. */
#include "chain.h"

#if defined(__arm__)
#include <sys/auxv.h>
#elif defined(__x86_64__)
#include <cpuid.h>

enum { NOT_ASKED, PLAIN, SSE41, AVX2, AVX512, AVX512_OF_ICE_LAKE };

/* The most that the CPU has and the system saves. The compiler of the Windows build has no
 * __builtin_cpu_supports. */
static int instruction_set(void)
{
    const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL;
    const unsigned ice_lake = bit_AVX512VBMI | bit_AVX512VNNI | bit_AVX512VPOPCNTDQ;
    unsigned a, b, c, d, saved = 0;
    __cpuid(1, a, b, c, d);
    if (!(c & bit_SSE4_1))
        return PLAIN;
    if (c & bit_OSXSAVE)
        __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & 0x06) != 0x06 || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2))
        return SSE41;
    if ((saved & 0xE0) != 0xE0 || (b & avx512) != avx512)
        return AVX2;
    return (c & ice_lake) == ice_lake ? AVX512_OF_ICE_LAKE : AVX512;
}
#endif

extern const hga_kernel hga_avx512icl, hga_avx512, hga_avx2, hga_sse41, hga_neon, hga_scalar;

const hga_kernel *hga_kernel_at(int rank)
{
    const hga_kernel *usable[5];
    int count = 0;
#if defined(__x86_64__)
    static int level; /* A virtual machine takes long over cpuid. */
    if (level == NOT_ASKED)
        level = instruction_set();
    if (level >= AVX512_OF_ICE_LAKE)
        usable[count++] = &hga_avx512icl;
    if (level >= AVX512)
        usable[count++] = &hga_avx512;
    if (level >= AVX2)
        usable[count++] = &hga_avx2;
    if (level >= SSE41)
        usable[count++] = &hga_sse41;
#elif defined(__aarch64__)
    usable[count++] = &hga_neon;
#elif defined(__arm__)
    if (getauxval(AT_HWCAP) & HWCAP_ARM_NEON)
        usable[count++] = &hga_neon;
#endif
    usable[count++] = &hga_scalar;
    return rank < count ? usable[rank] : NULL;
}
