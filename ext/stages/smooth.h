/* Sections on the log power, in Q22: direct form I. A low-pass has a gain of 1 at 0 Hz.
 * A log power is within ±64, so there are three guard bits against overshoot.
 */
INLINE factors factors_of(hga_biquad section)
{
    const int32_t each[] = {section.b0, section.b1, section.b2, section.a1, section.a2};
    factors k = {0};
    UNROLLED for (int i = 0; i < 5; i++)
        set_factor(&k, i, each[i]);
    return k;
}

/* With long products, which the slow filters that split a band need. */
INLINE vec smooth(const factors *k, past state[2], vec x)
{
    past *in = state, *out = state + 1;
    wide sum = mac_k(mac_k(q29_start_k(x, k, 0), in->last, k, 1), in->second, k, 2);
    vec y = q29_round(mac_k(mac_k(sum, out->last, k, 3), out->second, k, 4));
    remember(in, x);
    remember(out, y);
    return y;
}

/* The low-pass has short products, like short_bandpass.h, and keeps its past as `split` leaves it.
 * That rounds a log to 2^-16. The middle coefficient makes up for the rounding of the others. */
static void prepare_lowpass(factors *k, hga_biquad section)
{
    const int32_t each[] = {section.b0, 0, section.b2, section.a1, section.a2};
    int32_t middle = 1 << 14;
    for (int i = 0; i < 5; i++) {
        set_short_factor(k, i, -to_q14(each[i]));
        middle -= to_q14(each[i]);
    }
    set_short_factor(k, 1, -middle);
}

/* One section's outputs are the next one's inputs, so `state` has `count` + 1 signals. It
 * starts as if `x` had always been so. */
INLINE vec lowpass(const factors *restrict k, int count, past *restrict state, vec x, bool started)
{
    vec parts = split(x);
    for (int i = 0; !started && i <= count; i++)
        state[i] = (past){parts, parts};
    past in = state[0];
    state[0] = (past){parts, in.last};
    for (int i = 0; i < count; i++, k++) {
        past out = state[i + 1];
        x = less_product(less_product(splat(0), out.second, k, 4), out.last, k, 3);
        x = less_product(less_product(x, in.second, k, 2), in.last, k, 1);
        x = less_product(x, parts, k, 0);
        state[i + 1] = (past){parts = split(x), out.last};
        in = out;
    }
    return x;
}

/* Makes the lanes of `mask` behave as if the section had always turned `x` into `y`. */
INLINE void hold(past state[2], vec mask, vec x, vec y)
{
    state[0] = (past){choose(mask, x, state[0].last), choose(mask, x, state[0].second)};
    state[1] = (past){choose(mask, y, state[1].last), choose(mask, y, state[1].second)};
}
