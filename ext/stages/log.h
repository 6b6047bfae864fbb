/* The natural log of a 64-bit count below 2^63, in Q22, within 1e-4. Zero counts as one. */
INLINE vec natural_log(wide count)
{
    enum { LN2_Q22 = 2907270 };
    /* The minimax polynomial for ln(1 + f) on [0, 1], highest power first, in Q29. */
    static const int32_t series[] = {-31545048, 121164247, -253028069, 535501350};

    /* Shift the leading one to the top of `high`, by binary search. */
    vec high = high_half(count), low = low_half(count) | 1;
    vec empty = high == 0;
    vec log = choose(empty, splat(31 * LN2_Q22), splat(63 * LN2_Q22));
    high = choose(empty, low, high);
    low &= ~empty;
    UNROLLED for (int bits = 16; bits; bits /= 2) {
        empty = shift_down(high, 32 - bits) == 0;
        high = choose(empty, high << bits | shift_down(low, 32 - bits), high);
        low = choose(empty, low << bits, low);
        log -= empty & (bits * LN2_Q22);
    }

    vec fraction = shift_down(high, 2) - Q29_ONE, sum = splat(0);
    UNROLLED for (int k = 0; k < 4; k++)
        sum = q29_round(mac(q29_start(splat(0), 0), sum + series[k], fraction));
    return log + (sum >> (29 - 22));
}
