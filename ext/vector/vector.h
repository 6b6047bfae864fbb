/* The thin layer between the algorithm and the CPU.
 *
 * A `vec` holds one int32 for each of LANES channels. It is a vector type of GCC and Clang, so
 * + - & | << >> and comparisons work lane by lane, and a comparison gives a mask of 0 or -1.
 * A `wide` holds one int64 for each channel. A backend supplies only what C has no operator for:
 *
 *   vmin, vmax, vabs, any(mask), count_bits, total (across the lanes)
 *   to_fixed(f, k, limit)     truncates f * k, clamped to ±limit; NaN gives INT32_MIN
 *   quick_fixed(f)            truncates f. Too low an f gives something below -2^30.
 *   quick_max(f, g)           the larger float. Either this passes a NaN on, or quick_fixed makes
 *                             it INT32_MIN.
 *   push_sign(bits, a)        bits / 2, with the sign of a on top
 *   widen(n)                  n in every lane
 *   mul(a, b), mac(s, a, b)   a * b, and s + a * b; mul_n and mac_n take one b for all lanes
 *   add_square(s, p)          s + *p * *p
 *   shift                     a count of bits: shifted(a, right_shift_of(n)) is a >> n, and
 *                             raised(a, left_shift_of(n)) is a << n
 *   factors                   a filter's coefficients, as suits the CPU: set_factor(k, i, n) fills
 *                             them, and mul_k, mac_k and q29_start_k take (k, i), with i a constant
 *   wide_shift(s, n)          s * 2^n, for s >= 0 and a constant n of either sign
 *   wide_add, wide_sub, wide_total (across the lanes), high_half, low_half
 *   q29_start(a, n)           a * n, as the first term of a sum for q29_round
 *   q29_round(s)              s / 2^29, rounded half up
 *   q29_floor(s)              s / 2^29, rounded down, for a sum that began with mul_n
 *   q22_floor(s)              likewise
 *   fraction_of(a, k, i)      a * n / 2^16, rounded down, for an n from 0 to 2^15 - 1 that was set
 *                             by set_fraction
 *   split(a)                  of an `a` within ±2^29: bits 14 and up as `high`, 6 to 13 as `low`
 *   less_product(s, p, k, i)  s - high * n - low * fine(n), for p = split(a) and an n of 16 bits
 *                             that was set by set_short_factor. That is near s - a * n / 2^14.
 *   as_it_is(a)               a, which the compiler may not merge into the sums that use it
 *
 * With HAS_PAIRED_PRODUCTS, it also has these on the 16-bit halves of each lane:
 *
 *   join_halves(a, b)         the lower half of a, and the upper one of b
 *   add_products(s, a, b)     s + lower(a) * lower(b) + upper(a) * upper(b)
 */
#ifndef HGA_VECTOR_H
#define HGA_VECTOR_H

#include <stdbool.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define STAGE static __attribute__((noinline)) /* a function of its own gets all the registers */
#define UNROLLED _Pragma("GCC unroll 20")
#define UNROLLED_BY_4 _Pragma("GCC unroll 4")
#define NOT_UNROLLED _Pragma("GCC unroll 1")
#define IN_PAIRS _Pragma("GCC unroll 2") /* lets a filter's two last values swap roles, not places */
/* Makes the compiler load through a pointer afresh, where it would rather carry the values from one
 * round of a loop to the next, at the price of a move or a spill for each. */
#define FROM_MEMORY(pointer) __asm__("" : "+r"(pointer))
#define CACHE_LINE 64
#define MOST_FACTORS 12
#define MOST_FRACTIONS 6
#define Q29_ONE (1 << 29)
#define Q29_HALF (1 << 28)

typedef int32_t vec __attribute__((vector_size(4 * LANES), may_alias));
typedef uint32_t uvec __attribute__((vector_size(4 * LANES)));
typedef float fvec __attribute__((vector_size(4 * LANES)));

INLINE int least(int a, int b) { return a < b ? a : b; }
INLINE vec splat(int32_t n) { return (vec){0} + n; }
INLINE vec choose(vec mask, vec yes, vec no) { return (mask & yes) | (~mask & no); }
INLINE vec shift_down(vec bits, int count) { return (vec)((uvec)bits >> count); }
INLINE int32_t to_q14(int32_t q29) { return (q29 + (1 << 14)) >> 15; }
INLINE int32_t to_q16(int32_t q29) { return (q29 + (1 << 12)) >> 13; }
INLINE int32_t fine(int32_t factor) { return (factor + 128) >> 8; }

#if LANES == 1
#include "scalar.h"
#elif defined(__x86_64__)
#include "x86.h"
#elif defined(__ARM_NEON)
#include "neon.h"
#else
#error "no vector backend for this CPU"
#endif

#ifndef HAS_PAIRED_PRODUCTS
#define HAS_PAIRED_PRODUCTS 0
#endif

#if LANES == 16 || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

/* On x86, an operand in memory costs no instruction, and one that is kept costs a register. */
#if defined(__x86_64__) && LANES > 1
#define HAS_MEMORY_OPERANDS 1
#define OPERANDS_FROM_MEMORY(pointer) FROM_MEMORY(pointer)
#else
#define HAS_MEMORY_OPERANDS 0
#define OPERANDS_FROM_MEMORY(pointer) (void)0
#endif

/* Where the factors of a loop are best kept: NEON has the registers for a copy. */
#if defined(__ARM_NEON) && LANES > 1
#define NEAR_COPY(type, name, from) const type name##_copy = *(from), *name = &name##_copy
#else
#define NEAR_COPY(type, name, from) const type *name = (from)
#endif

INLINE vec clamp(vec x, int32_t limit) { return vmax(vmin(x, splat(limit)), splat(-limit)); }
typedef struct { vec each[3]; } triple;

INLINE triple load_triple(const vec *from)
{
#if defined(__aarch64__) && LANES > 1
    int32x4x3_t t = vld1q_s32_x3((const int32_t *)from);
    return (triple){{(vec)t.val[0], (vec)t.val[1], (vec)t.val[2]}};
#else
    return (triple){{from[0], from[1], from[2]}};
#endif
}

/* Brings so many vectors into the cache, if the next call goes on behind them. */
INLINE void fetch_early(const vec *from, int count)
{
    UNROLLED for (unsigned at = 0; at < count * sizeof(vec); at += CACHE_LINE)
        __builtin_prefetch((const char *)from + at);
}

/* The two may overlap only if `to` lies before `from`. */
INLINE void move_back(vec *to, const vec *from, int count)
{
    for (; count >= 6; count -= 6, to += 6, from += 6) {
        vec a = from[0], b = from[1], c = from[2], d = from[3], e = from[4], f = from[5];
        to[0] = a, to[1] = b, to[2] = c, to[3] = d, to[4] = e, to[5] = f;
    }
    while (count--)
        *to++ = *from++;
}

#endif
