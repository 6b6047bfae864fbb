/* Where a mains period is no whole number of samples, an all-pass delays each of the comb's three
 * integrators by the rest. Each factor meets the difference between an input and an output.
 *
 * The inputs lie in the comb's ring, and the last outputs in a short ring behind it. A table says
 * where, for each phase, so nothing is ever moved.
 *
 * The factors are fractions, which are positive and below 1/2. So a negative one takes its
 * difference the other way round, and large ones are all halved until they fit, and their sum
 * doubled. Rounding down leaves a constant, which the band-pass removes.
 */

static void prepare_allpass(allpass_filter *f, const hga_plan *p)
{
    enum { PLACE = 3 * sizeof(vec) };
    int order = p->allpass_order, ring = comb_ring(p), halvings = 0;
    for (int k = 0; k < order; k++)
        while (to_q16(abs(p->allpass[k]) >> halvings) > INT16_MAX)
            halvings++;
    for (int k = 0; k < order; k++)
        set_fraction(&f->factors, k, to_q16(abs(p->allpass[k]) >> halvings));
    f->doublings = left_shift_of(halvings);

    for (int phase = 0; order && phase < ring; phase++) {
        places *at = f->places + phase;
        int oldest = phase + ring - p->comb_period - order;
        at->oldest_in = oldest % ring * PLACE;
        at->newest_in = phase * PLACE;
        at->newest_out = (ring + phase % order) * PLACE;
        for (int k = 0; k < order; k++) {
            int in = (oldest + 1 + k) % ring, out = ring + (phase + order - 1 - k) % order;
            at->terms[k].plus = (p->allpass[k] < 0 ? out : in) * PLACE;
            at->terms[k].minus = (p->allpass[k] < 0 ? in : out) * PLACE;
        }
    }
}

INLINE vec *place_in(vec *rings, uint32_t bytes) { return (vec *)((char *)rings + bytes); }

/* Returns the integrators as they were left a period ago. */
INLINE triple allpass(const allpass_filter *f, int order, vec *rings, const places *at)
{
    triple sums;
    UNROLLED for (int k = order - 1; k >= 0; k--) {
        triple a = load_triple(place_in(rings, at->terms[k].plus));
        triple b = load_triple(place_in(rings, at->terms[k].minus));
        UNROLLED for (int i = 0; i < 3; i++) {
            vec product = fraction_of(a.each[i] - b.each[i], &f->factors, k);
            sums.each[i] = k == order - 1 ? product : as_it_is(sums.each[i] + product);
        }
    }
    triple y = load_triple(place_in(rings, at->oldest_in));
    vec *out = place_in(rings, at->newest_out);
    UNROLLED for (int i = 0; i < 3; i++)
        out[i] = y.each[i] += raised(sums.each[i], f->doublings);
    return y;
}
