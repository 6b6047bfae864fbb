/* Finds out at run time which of the compiled kernels this CPU can run. */
#include "chain.h"

#if defined(__arm__)
#include <sys/auxv.h>
#endif

extern const hga_kernel hga_avx512, hga_avx2, hga_sse41, hga_neon, hga_scalar;

const hga_kernel *hga_kernel_at(int rank)
{
    const hga_kernel *usable[4];
    int count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        usable[count++] = &hga_avx512;
    if (__builtin_cpu_supports("avx2"))
        usable[count++] = &hga_avx2;
    if (__builtin_cpu_supports("sse4.1"))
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
