/* The backend for SSE4.1, AVX2 and AVX-512. They multiply the even lanes into 64 bits, so a `wide`
 * keeps the even and the odd channels apart. */
#include <immintrin.h>

typedef long long xmm __attribute__((vector_size(4 * LANES), may_alias));
typedef unsigned long long uxmm __attribute__((vector_size(4 * LANES)));
typedef struct { xmm even, odd; } wide;

#if LANES == 16
#define X86(name) _mm512_##name
INLINE bool any(vec mask) { return _mm512_test_epi32_mask((xmm)mask, (xmm)mask); }
INLINE vec interleave(xmm even, xmm odd) { return (vec)_mm512_mask_blend_epi32(0xAAAA, even, odd); }
#elif LANES == 8
#define X86(name) _mm256_##name
INLINE bool any(vec mask) { return !_mm256_testz_si256((xmm)mask, (xmm)mask); }
INLINE vec interleave(xmm even, xmm odd) { return (vec)_mm256_blend_epi32(even, odd, 0xAA); }
#else
#define X86(name) _mm_##name
INLINE bool any(vec mask) { return !_mm_testz_si128((xmm)mask, (xmm)mask); }
INLINE vec interleave(xmm even, xmm odd) { return (vec)_mm_blend_epi16(even, odd, 0xCC); }
#endif

/* A float shuffle, because the load unit does this one for free when the vector is in memory. */
INLINE xmm odd_lanes(vec a) { return (xmm)X86(movehdup_ps)((fvec)a); }

INLINE vec vmin(vec a, vec b) { return (vec)X86(min_epi32)((xmm)a, (xmm)b); }
INLINE vec vmax(vec a, vec b) { return (vec)X86(max_epi32)((xmm)a, (xmm)b); }
INLINE vec vabs(vec a) { return (vec)X86(abs_epi32)((xmm)a); }

INLINE int32_t total(vec a)
{
    int32_t sum = 0;
    NOT_UNROLLED for (int lane = 0; lane < LANES; lane++) /* The compiler makes shuffles of it. */
        sum += a[lane];
    return sum;
}

/* min and max pass on a NaN in their second argument, and the conversion makes it INT32_MIN. */
INLINE vec to_fixed(fvec f, float scale, float limit)
{
    f = X86(max_ps)(X86(set1_ps)(-limit), X86(min_ps)(X86(set1_ps)(limit), f * scale));
    return (vec)X86(cvttps_epi32)(f);
}

INLINE vec quick_fixed(fvec f) { return (vec)X86(cvttps_epi32)(f); }
INLINE fvec quick_max(fvec f, fvec g) { return X86(max_ps)(f, g); }
INLINE uvec push_sign(uvec bits, vec a) { return bits >> 1 | ((uvec)a & 0x80000000); }

#ifdef __AVX512VPOPCNTDQ__
INLINE vec count_bits(vec a) { return (vec)_mm512_popcnt_epi32((xmm)a); }
#else
/* Each half byte looks up its count, and two multiplications by 1 add them up. */
INLINE vec count_bits(vec a)
{
    xmm table;
    UNROLLED for (int i = 0; i < LANES / 2; i++)
        table[i] = i % 2 ? 0x0403030203020201 : 0x0302020102010100;
    xmm bytes = X86(shuffle_epi8)(table, (xmm)(a & 0x0F0F0F0F)) +
                X86(shuffle_epi8)(table, (xmm)(a >> 4 & 0x0F0F0F0F));
    return (vec)X86(madd_epi16)(X86(maddubs_epi16)(bytes, X86(set1_epi8)(1)), X86(set1_epi16)(1));
}
#endif

INLINE wide widen(int64_t n) { return (wide){(xmm){0} + n, (xmm){0} + n}; }

INLINE wide mac(wide sum, vec a, vec b)
{
    sum.even += X86(mul_epi32)((xmm)a, (xmm)b);
    sum.odd += X86(mul_epi32)(odd_lanes(a), odd_lanes(b));
    /* Keeps the compiler from doing a long sum's products first, and running out of registers. */
    __asm__("" : "+v"(sum.even), "+v"(sum.odd));
    return sum;
}

/* The second load brings the odd lanes down for free. */
INLINE wide add_square(wide sum, const vec *a)
{
    const vec *again = a;
    FROM_MEMORY(again);
    xmm even = (xmm)*a, odd = odd_lanes(*again);
    return (wide){sum.even + X86(mul_epi32)(even, even), sum.odd + X86(mul_epi32)(odd, odd)};
}

INLINE wide mac_n(wide sum, vec a, int32_t n)
{
    xmm b = (xmm)splat(n);
    return (wide){sum.even + X86(mul_epi32)((xmm)a, b), sum.odd + X86(mul_epi32)(odd_lanes(a), b)};
}

INLINE wide mul(vec a, vec b) { return mac(widen(0), a, b); }
INLINE wide mul_n(vec a, int32_t n) { return mac_n(widen(0), a, n); }
INLINE wide wide_add(wide a, wide b) { return (wide){a.even + b.even, a.odd + b.odd}; }
INLINE wide wide_sub(wide a, wide b) { return (wide){a.even - b.even, a.odd - b.odd}; }

INLINE wide wide_shift(wide a, int n)
{
    return n > 0 ? (wide){a.even << n, a.odd << n}
                 : (wide){(xmm)((uxmm)a.even >> -n), (xmm)((uxmm)a.odd >> -n)};
}

INLINE int64_t wide_total(wide a)
{
    xmm pairs = a.even + a.odd;
    int64_t total = 0;
    for (int i = 0; i < LANES / 2; i++)
        total += pairs[i];
    return total;
}

INLINE vec high_half(wide a) { return interleave(odd_lanes((vec)a.even), a.odd); }
INLINE vec low_half(wide a) { return interleave(a.even, a.odd << 32); }

INLINE wide q29_start(vec a, int32_t b) { return mac_n(widen(Q29_HALF), a, b); }
INLINE vec q29_floor(wide sum) { return interleave((xmm)((uxmm)sum.even >> 29), sum.odd << 3); }
INLINE vec q29_round(wide sum) { return q29_floor(sum); }
INLINE vec q22_floor(wide sum) { return interleave((xmm)((uxmm)sum.even >> 22), sum.odd << 10); }

/* Each factor fills a vector, which a product can take straight from memory. A fraction fills
 * two. */
typedef struct { xmm each[MOST_FACTORS], upper[MOST_FRACTIONS]; } factors;
INLINE void set_factor(factors *k, int i, int32_t n) { k->each[i] = (xmm)splat(n); }

INLINE wide mac_k(wide sum, vec a, const factors *k, int i)
{
    return (wide){sum.even + X86(mul_epi32)((xmm)a, k->each[i]),
                  sum.odd + X86(mul_epi32)(odd_lanes(a), k->each[i])};
}

INLINE wide mul_k(vec a, const factors *k, int i) { return mac_k(widen(0), a, k, i); }
INLINE wide q29_start_k(vec a, const factors *k, int i) { return mac_k(widen(Q29_HALF), a, k, i); }

INLINE vec as_it_is(vec a) { __asm__("" : "+v"(a)); return a; }

/* One instruction multiplies both 16-bit halves of each lane, and adds the two products. */
#define HAS_PAIRED_PRODUCTS 1
INLINE vec add_products(vec sum, vec a, vec b)
{
#ifdef __AVX512VNNI__
    if (!__builtin_constant_p(sum[0])) /* A sum that starts at 0 needs no register of zeros. */
        return (vec)_mm512_dpwssd_epi32((xmm)sum, (xmm)a, (xmm)b);
#endif
    return as_it_is(sum + (vec)X86(madd_epi16)((xmm)a, (xmm)b));
}

/* `a` times the factor over 2^16 is the upper half's product, and the carry of the lower. */
INLINE void set_fraction(factors *k, int i, int32_t n)
{
    set_factor(k, i, n);
    k->upper[i] = (xmm)splat(n << 16);
}

INLINE vec fraction_of(vec a, const factors *k, int i)
{
    return add_products((vec)X86(mulhi_epu16)((xmm)a, k->each[i]), a, (vec)k->upper[i]);
}

/* `high` in the upper half, and `low` in the lower. */
INLINE vec split(vec a)
{
#ifdef __AVX512VBMI__
    xmm places = (xmm){0} + 0x362E0026160E0006;
    return (vec)_mm512_maskz_multishift_epi64_epi8(0xDDDDDDDDDDDDDDDD, places, (xmm)a);
#else
    xmm places;
    UNROLLED for (int i = 0; i < LANES / 2; i++)
        places[i] = i % 2 ? 0x0F0E800D0B0A8009 : 0x0706800503028001;
    return (vec)X86(shuffle_epi8)((xmm)(a << 2), places);
#endif
}

INLINE void set_short_factor(factors *k, int i, int32_t n)
{
    set_factor(k, i, -n * 65536 + (-fine(n) & 0xFFFF));
}

INLINE vec less_product(vec sum, vec parts, const factors *k, int i)
{
    return add_products(sum, parts, (vec)k->each[i]);
}

INLINE vec join_halves(vec low, vec high)
{
#if LANES == 16
    return (vec)_mm512_mask_blend_epi16(0xAAAAAAAA, (xmm)low, (xmm)high);
#else
    return (vec)X86(blend_epi16)((xmm)low, (xmm)high, 0xAA);
#endif
}

#if LANES == 4
typedef __m128i shift;
INLINE shift right_shift_of(int n) { return _mm_cvtsi32_si128(n); }
INLINE vec shifted(vec a, shift by) { return (vec)_mm_sra_epi32((xmm)a, by); }
INLINE vec raised(vec a, shift by) { return (vec)_mm_sll_epi32((xmm)a, by); }
#else
typedef xmm shift;
INLINE shift right_shift_of(int n) { return (xmm)splat(n); }
INLINE vec shifted(vec a, shift by) { return (vec)X86(srav_epi32)((xmm)a, by); }
INLINE vec raised(vec a, shift by) { return (vec)X86(sllv_epi32)((xmm)a, by); }
#endif
INLINE shift left_shift_of(int n) { return right_shift_of(n); }
