/* A band-pass in Q13: direct form I sections, each with the numerator (1 - z^-2) / 2^shift.
 * One section's outputs are the next one's inputs, so they share their memory. Several sections
 * run in one loop, where each hides the latency of the others. A `lean` input is made of differences,
 * which leaves the first section only 1 + z^-1, and a bias that the next one removes.
 *
 * The two terms are rounded in opposite directions, which leaves no bias and costs nothing.
 * `whitened_limit` keeps every output, and every sum or difference of inputs, in range.
 */
static void prepare_bandpass(resonators *k, const hga_resonator *sections)
{
    for (int i = 0; i < HGA_BAND_SECTIONS; i++) {
        set_factor(&k->feedback, 2 * i, sections[i].a1);
        set_factor(&k->feedback, 2 * i + 1, sections[i].a2);
        k->shifts[i] = right_shift_of(sections[i].shift);
    }
}

/* One sample, through sections `first` to `end`. Each signal's new value goes to `next`. The three
 * arrays take turns in their roles, so that nothing is moved. */
INLINE vec resonate(const resonators *r, int first, int end, bool lean, vec *next, const vec *last,
                    const vec *second, vec x)
{
    const factors *k = &r->feedback;
    const shift *shifts = r->shifts;
    next[first] = x;
    UNROLLED for (int i = first; i < end; i++) {
        wide feedback = mac_k(mul_k(second[i + 1], k, 2 * i + 1), last[i + 1], k, 2 * i);
        if (lean && i == 0)
            next[1] = as_it_is(q29_floor(feedback) + shifted(next[0] + last[0], shifts[0]));
        else
            next[i + 1] = as_it_is(q29_floor(feedback) - shifted(second[i] - next[i], shifts[i]));
    }
    return next[end];
}

/* The memory of the output is left to the next pass, if there is one. */
INLINE void run_sections(const resonators *given, int first, int end, bool is_last, bool lean,
                         past *restrict state, const vec *in, vec *out, int length)
{
    NEAR_COPY(resonators, r, given);
    vec a[HGA_BAND_SECTIONS + 1], b[HGA_BAND_SECTIONS + 1], c[HGA_BAND_SECTIONS + 1];
    UNROLLED for (int i = first; i <= end; i++)
        a[i] = state[i].last, b[i] = state[i].second;
#define STEP(...)                                                   \
    do {                                                            \
        OPERANDS_FROM_MEMORY(r);                                    \
        *out++ = resonate(r, first, end, lean, __VA_ARGS__, *in++); \
    } while (0)
    for (; length >= 3; length -= 3) {
        STEP(c, a, b);
        STEP(b, c, a);
        STEP(a, b, c);
    }
    NOT_UNROLLED for (; length > 0; length--) {
        STEP(c, a, b);
        UNROLLED for (int i = first; i <= end; i++)
            b[i] = a[i], a[i] = c[i];
    }
#undef STEP
    UNROLLED for (int i = first; i < end + is_last; i++)
        state[i] = (past){a[i], b[i]};
}

/* With few registers, two passes are quicker than one. */
INLINE void bandpass_of(const resonators *r, int sections, bool lean, past *state, const vec *in,
                        vec *out, int length)
{
    int first = REGISTERS < 32 && sections > 3 ? 3 : 0;
    if (first)
        run_sections(r, 0, first, false, lean, state, in, out, length);
    run_sections(r, first, sections, true, lean, state, first ? out : in, out, length);
}

/* Given as constants, the choices shape the loop. */
STAGE void bandpass(const hga_plan *p, const resonators *k, int sections, past *state,
                    const vec *in, vec *out, int length)
{
    if (sections == 2 && p->lean)
        bandpass_of(k, 2, true, state, in, out, length);
    else if (sections == 2)
        bandpass_of(k, 2, false, state, in, out, length);
    else if (p->lean)
        bandpass_of(k, HGA_BAND_SECTIONS, true, state, in, out, length);
    else
        bandpass_of(k, HGA_BAND_SECTIONS, false, state, in, out, length);
}
