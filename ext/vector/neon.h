/* The backend for NEON, on ARMv7 and ARMv8.0. */
#include <arm_neon.h>

typedef struct { int64x2_t low, high; } wide;

/* On ARMv8, GCC copies a vector to take or to fill its lower half, which no instruction needs. So
 * the widening and narrowing operations are spelt out. */
#if defined(__aarch64__)
#define PRODUCT(name, mode, sum, a, b, b_low, b_high)                           \
    __asm__(name " %0.2d, %1.2s, %2." b_low : mode "w"(sum.low) : "w"(a), "w"(b)); \
    __asm__(name "2 %0.2d, %1.4s, %2." b_high : mode "w"(sum.high) : "w"(a), "w"(b))
#define MUL(sum, a, b) PRODUCT("smull", "=", sum, a, b, "2s", "4s")
#define MAC(sum, a, b) PRODUCT("smlal", "+", sum, a, b, "2s", "4s")
#define MUL_LANE(sum, a, b, i) PRODUCT("smull", "=", sum, a, b, "s[" #i "]", "s[" #i "]")
#define MAC_LANE(sum, a, b, i) PRODUCT("smlal", "+", sum, a, b, "s[" #i "]", "s[" #i "]")
#define NARROWED(name, sum, bits) ({                                        \
    vec y;                                                                  \
    __asm__(#name " %0.2s, %1.2d, " #bits : "=w"(y) : "w"((sum).low));      \
    __asm__(#name "2 %0.4s, %1.2d, " #bits : "+w"(y) : "w"((sum).high));    \
    y; })
#else
#define LOW(a) vget_low_s32((int32x4_t)(a))
#define HIGH(a) vget_high_s32((int32x4_t)(a))
#define PAIR(b, i) (i < 2 ? LOW(b) : HIGH(b)), i % 2
#define MUL(sum, a, b) sum = (wide){vmull_s32(LOW(a), LOW(b)), vmull_s32(HIGH(a), HIGH(b))}
#define MAC(sum, a, b) \
    sum = (wide){vmlal_s32(sum.low, LOW(a), LOW(b)), vmlal_s32(sum.high, HIGH(a), HIGH(b))}
#define MUL_LANE(sum, a, b, i) \
    sum = (wide){vmull_lane_s32(LOW(a), PAIR(b, i)), vmull_lane_s32(HIGH(a), PAIR(b, i))}
#define MAC_LANE(sum, a, b, i)                                \
    sum = (wide){vmlal_lane_s32(sum.low, LOW(a), PAIR(b, i)), \
                 vmlal_lane_s32(sum.high, HIGH(a), PAIR(b, i))}
#define NARROWED(name, sum, bits) \
    (vec)vcombine_s32(v##name##_n_s64((sum).low, bits), v##name##_n_s64((sum).high, bits))
#endif

INLINE vec vmin(vec a, vec b) { return (vec)vminq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE vec vmax(vec a, vec b) { return (vec)vmaxq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE vec vabs(vec a) { return (vec)vabsq_s32((int32x4_t)a); }

INLINE bool any(vec mask)
{
#if defined(__aarch64__)
    return vgetq_lane_u64((uint64x2_t)vpmaxq_u32((uint32x4_t)mask, (uint32x4_t)mask), 0);
#else
    return ((int64x2_t)mask)[0] | ((int64x2_t)mask)[1];
#endif
}

INLINE int32_t total(vec a)
{
#if defined(__aarch64__)
    return vaddvq_s32((int32x4_t)a);
#else
    int32x2_t pair = vadd_s32(LOW(a), HIGH(a));
    return vpadd_s32(pair, pair)[0];
#endif
}

/* The conversion saturates, and makes NaN zero. ARMv7 flushes denormals, which truncate to 0. */
INLINE vec to_fixed(fvec f, float scale, float limit)
{
    float32x4_t x = vmulq_n_f32((float32x4_t)f, scale);
    vec number = vmax(vmin((vec)vcvtq_s32_f32(x), splat((int32_t)limit)), splat((int32_t)-limit));
    return choose((vec)vceqq_f32(x, x), number, splat(INT32_MIN));
}

INLINE vec quick_fixed(fvec f) { return (vec)vcvtq_s32_f32((float32x4_t)f); }
INLINE fvec quick_max(fvec f, fvec g) { return (fvec)vmaxq_f32((float32x4_t)f, (float32x4_t)g); }
INLINE uvec push_sign(uvec bits, vec a) { return (uvec)vsriq_n_u32((uint32x4_t)a, bits, 1); }
INLINE vec count_bits(vec a) { return (vec)vpaddlq_u16(vpaddlq_u8(vcntq_u8((uint8x16_t)a))); }

INLINE wide widen(int64_t n) { return (wide){vdupq_n_s64(n), vdupq_n_s64(n)}; }

INLINE wide mul(vec a, vec b) { wide sum; MUL(sum, a, b); return sum; }
INLINE wide mac(wide sum, vec a, vec b) { MAC(sum, a, b); return sum; }
INLINE wide add_square(wide sum, const vec *a) { return mac(sum, *a, *a); }
INLINE wide mul_n(vec a, int32_t n) { return mul(a, splat(n)); }
INLINE wide mac_n(wide sum, vec a, int32_t n) { return mac(sum, a, splat(n)); }

/* Four factors share a register, and a product names its lane. */
typedef struct { vec packed[MOST_FACTORS / 4]; } factors;
INLINE void set_factor(factors *k, int i, int32_t n) { k->packed[i / 4][i % 4] = n; }
#define BY_LANE(OPERATION)                                   \
    switch (i % 4) {                                         \
    case 0: OPERATION(sum, a, k->packed[i / 4], 0); break;   \
    case 1: OPERATION(sum, a, k->packed[i / 4], 1); break;   \
    case 2: OPERATION(sum, a, k->packed[i / 4], 2); break;   \
    default: OPERATION(sum, a, k->packed[i / 4], 3); break;  \
    }
INLINE wide mul_k(vec a, const factors *k, int i) { wide sum; BY_LANE(MUL_LANE) return sum; }
INLINE wide mac_k(wide sum, vec a, const factors *k, int i) { BY_LANE(MAC_LANE) return sum; }

INLINE wide wide_add(wide a, wide b) { return (wide){a.low + b.low, a.high + b.high}; }
INLINE wide wide_sub(wide a, wide b) { return (wide){a.low - b.low, a.high - b.high}; }

INLINE wide wide_shift(wide a, int n)
{
    return n > 0 ? (wide){a.low << n, a.high << n} : (wide){a.low >> -n, a.high >> -n};
}

INLINE int64_t wide_total(wide a)
{
    int64x2_t pair = a.low + a.high;
    return pair[0] + pair[1];
}

INLINE vec high_half(wide a) { return NARROWED(shrn, a, 32); }
INLINE vec low_half(wide a) { return (vec)vcombine_s32(vmovn_s64(a.low), vmovn_s64(a.high)); }

/* The narrowing shift rounds by itself, so a sum needs no starting half. */
INLINE wide q29_start(vec a, int32_t n) { return mul_n(a, n); }
INLINE wide q29_start_k(vec a, const factors *k, int i) { return mul_k(a, k, i); }
INLINE vec q29_round(wide a) { return NARROWED(rshrn, a, 29); }
INLINE vec q29_floor(wide a) { return NARROWED(shrn, a, 29); }
INLINE vec q22_floor(wide a) { return NARROWED(shrn, a, 22); }

/* In Q31, one instruction multiplies and drops the lower half. */
INLINE void set_fraction(factors *k, int i, int32_t n) { set_factor(k, i, n << 15); }
INLINE vec fraction_of(vec a, const factors *k, int i)
{
    return (vec)vqdmulhq_n_s32((int32x4_t)a, k->packed[i / 4][i % 4]);
}

/* The four high parts, and then the four low ones. */
INLINE vec split(vec a)
{
#if defined(__aarch64__)
    const uint8x16_t places = {2, 3, 6, 7, 10, 11, 14, 15, 1, 16, 5, 16, 9, 16, 13, 16};
    return (vec)vqtbl1q_u8((uint8x16_t)(a << 2), places);
#else
    return (vec)vcombine_s16(vshrn_n_s32((int32x4_t)a, 14), vshrn_n_s32((int32x4_t)a, 6) & 255);
#endif
}

INLINE void set_short_factor(factors *k, int i, int32_t n)
{
    set_factor(k, i, fine(n) * 65536 + (n & 0xFFFF));
}

#if defined(__aarch64__)
#define LESS_LANE(sum, a, b, i)                                                         \
    __asm__("smlsl %0.4s, %1.4h, %2.h[2 * " #i "]\n\tsmlsl2 %0.4s, %1.8h, %2.h[2 * " #i " + 1]" \
            : "+&w"(sum) : "w"(a), "x"(b))
#else
#define LESS_HALF(sum, a, b, i) vmlsl_lane_s16(sum, (int16x4_t)(a), (int16x4_t)(b), i)
#define LESS_LANE(sum, a, b, i)                                                             \
    sum = (vec)LESS_HALF(LESS_HALF((int32x4_t)sum, LOW(a), i < 2 ? LOW(b) : HIGH(b), i % 2 * 2), \
                         HIGH(a), i < 2 ? LOW(b) : HIGH(b), i % 2 * 2 + 1)
#endif
INLINE vec less_product(vec sum, vec a, const factors *k, int i) { BY_LANE(LESS_LANE) return sum; }

INLINE vec as_it_is(vec a) { __asm__("" : "+w"(a)); return a; }

typedef int32x4_t shift;
INLINE shift right_shift_of(int n) { return vdupq_n_s32(-n); }
INLINE vec shifted(vec a, shift by) { return (vec)vshlq_s32((int32x4_t)a, by); }
INLINE shift left_shift_of(int n) { return vdupq_n_s32(n); }
INLINE vec raised(vec a, shift by) { return shifted(a, by); }
