/* The portable backend: one channel at a time, in plain C. It defines what the others must do. */

typedef int64_t wide;

INLINE vec vmin(vec a, vec b) { return a[0] < b[0] ? a : b; }
INLINE vec vmax(vec a, vec b) { return a[0] > b[0] ? a : b; }
INLINE vec vabs(vec a) { return a[0] < 0 ? -a : a; }
INLINE int32_t total(vec a) { return a[0]; }
INLINE bool any(vec mask) { return mask[0]; }

INLINE vec to_fixed(fvec f, float scale, float limit)
{
    float x = f[0] * scale;
    return splat(x != x ? INT32_MIN : (int32_t)(x > limit ? limit : x < -limit ? -limit : x));
}

INLINE vec quick_fixed(fvec f) { return to_fixed(f, 1, 0x1p30f); }
INLINE fvec quick_max(fvec f, fvec g) { return f[0] > g[0] ? f : g; }
INLINE uvec push_sign(uvec bits, vec a) { return bits >> 1 | ((uvec)a & 0x80000000); }
INLINE vec count_bits(vec a) { return splat(__builtin_popcount((uint32_t)a[0])); }

INLINE wide widen(int64_t n) { return n; }
INLINE wide mul_n(vec a, int32_t b) { return (int64_t)a[0] * b; }
INLINE wide mac_n(wide sum, vec a, int32_t b) { return sum + mul_n(a, b); }
INLINE wide mac(wide sum, vec a, vec b) { return mac_n(sum, a, b[0]); }
INLINE wide add_square(wide sum, const vec *a) { return mac(sum, *a, *a); }
INLINE wide mul(vec a, vec b) { return mac(0, a, b); }
INLINE wide wide_add(wide a, wide b) { return a + b; }
INLINE wide wide_sub(wide a, wide b) { return a - b; }
INLINE wide wide_shift(wide a, int n) { return n > 0 ? a << n : a >> -n; }
INLINE int64_t wide_total(wide a) { return a; }
INLINE vec high_half(wide a) { return splat((int32_t)(a >> 32)); }
INLINE vec low_half(wide a) { return splat((int32_t)a); }

INLINE wide q29_start(vec a, int32_t b) { return mac_n(Q29_HALF, a, b); }
INLINE vec q29_floor(wide sum) { return low_half(sum >> 29); }
INLINE vec q29_round(wide sum) { return q29_floor(sum); }
INLINE vec q22_floor(wide sum) { return low_half(sum >> 22); }

typedef struct { int32_t each[MOST_FACTORS]; } factors;
INLINE void set_factor(factors *k, int i, int32_t n) { k->each[i] = n; }
INLINE wide mul_k(vec a, const factors *k, int i) { return mul_n(a, k->each[i]); }
INLINE wide mac_k(wide sum, vec a, const factors *k, int i) { return mac_n(sum, a, k->each[i]); }
INLINE wide q29_start_k(vec a, const factors *k, int i) { return q29_start(a, k->each[i]); }
INLINE void set_fraction(factors *k, int i, int32_t n) { set_factor(k, i, n); }
INLINE vec fraction_of(vec a, const factors *k, int i) { return low_half(mul_k(a, k, i) >> 16); }
INLINE vec split(vec a) { return a; }
INLINE void set_short_factor(factors *k, int i, int32_t n) { set_factor(k, i, n); }
INLINE vec less_product(vec sum, vec a, const factors *k, int i)
{
    return sum - (a << 2 >> 16) * k->each[i] - (a >> 6 & 255) * fine(k->each[i]);
}
INLINE vec as_it_is(vec a) { return a; }

typedef int shift;
INLINE shift right_shift_of(int n) { return n; }
INLINE vec shifted(vec a, shift by) { return a >> by; }
INLINE shift left_shift_of(int n) { return n; }
INLINE vec raised(vec a, shift by) { return a << by; }
