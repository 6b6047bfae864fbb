/* The common average of a group.
 *
 * It comes behind the high-pass and the notches, with which it commutes. A channel can then leave
 * or join without changing the mains in the average, which would make every other channel's
 * notches ring. Weights are 1/N in Q29 and samples within ±2^30, so nothing can overflow.
 */

/* The step above which a channel is an outlier: 8 to 16 times the median channel's largest. Such
 * a jump is how a fault begins, a window before it can be known as flat or clipped. */
static int32_t outlier_step(const hga_plan *p, const strip *group, const strip *end)
{
    int octaves[32] = {0}, members = 0;
    for (const strip *s = group; s < end; s++)
        for (int lane = 0; lane < s->count; lane++)
            if (!s->countdown[lane]) {
                octaves[31 - __builtin_clz((uint32_t)s->peak_step[lane] | 1)]++;
                members++;
            }
    int median = 0;
    for (int below = octaves[0]; 2 * below <= members;)
        below += octaves[++median];
    int32_t step = 1 << (median + 4 < 30 ? median + 4 : 30);
    return step > p->outlier_floor ? step : p->outlier_floor;
}

INLINE vec has_value(const strip *s) { return s->live & (s->countdown == 0); }

/* An outlier stays one for as long as its filters ring. Returns the frame's flags. */
INLINE unsigned find_outliers(const hga_plan *p, strip *group, strip *end)
{
    vec largest = splat(0), outliers = splat(0);
    for (strip *s = group; s < end; s++)
        largest = vmax(largest, s->peak_step & has_value(s));
    int32_t limit = any(largest > p->outlier_floor) ? outlier_step(p, group, end) : INT32_MAX;
    for (strip *s = group; s < end; s++) {
        vec left = vmax(s->exile - 1, splat(p->settle_windows) & (s->peak_step > limit));
        outliers |= s->exile = left & has_value(s);
    }
    return any(outliers) ? HGA_OUTLIER : 0;
}

/* Makes each lane's weight a mask of membership. Returns the number of members. */
INLINE int enrol(strip *group, strip *end, bool with_recovering)
{
    vec members = splat(0);
    for (strip *s = group; s < end; s++) {
        s->weight = (with_recovering ? s->usable : has_value(s)) & (s->exile == 0);
        members -= s->weight;
    }
    return (int)wide_total(mul_n(members, 1));
}

/* Sets the weight of each lane. Returns the frame's flags. */
INLINE unsigned weigh(const hga_plan *p, strip *group, strip *end)
{
    unsigned flags = find_outliers(p, group, end);
    int count = enrol(group, end, false);
    if (count < 2) {
        /* Channels that recover together need each other, to be right when they have values. */
        flags |= count ? HGA_UNREFERENCED : 0;
        count = enrol(group, end, true);
    }
    /* A channel that is left alone gets no average: less its own it would be zero. */
    int32_t weight = count > 1 ? (Q29_ONE + count / 2) / count : 0;
    for (strip *s = group; s < end; s++)
        s->weight &= weight;
    return flags;
}

INLINE int32_t mean_at(const strip *group, const strip *end, int n)
{
    wide sum = widen(0);
    for (const strip *s = group; s < end; s++)
        sum = mac(sum, s->plus.window[n], s->weight);
    return (int32_t)((wide_total(sum) + Q29_HALF) >> 29);
}

/* Fills `average` with what every channel of the group must lose. Returns the frame's flags. */
INLINE unsigned average_group(chain *c, strip *group, strip *end, int length)
{
    enum { LIMIT = 1 << 30 };
    if (group->group == HGA_NONE) {
        memset(c->average, 0, (size_t)length * sizeof *c->average);
        return 0;
    }
    unsigned flags = weigh(c->plan, group, end);
    /* Other members would make a step, which has power in every band. This offset turns it into
     * a decay as slow as the high-pass. Otherwise it is zero. */
    int64_t offset = (int64_t)group->last_average - mean_at(group, end, -1);
    for (int n = 0; n < length; n++) {
        offset = offset * c->plan->highpass_pole / Q29_ONE;
        int64_t average = mean_at(group, end, n) + offset;
        c->average[n] = (int32_t)(average > LIMIT ? LIMIT : average < -LIMIT ? -LIMIT : average);
    }
    group->last_average = c->average[length - 1];
    return flags;
}

INLINE void subtract_partner(strip *s, int length)
{
    for (int n = 0; n < length; n++)
        s->plus.window[n] -= s->minus.window[n];
}

/* The first step is that from the window before. */
INLINE vec largest_step(const vec *x, int length)
{
    vec peak = splat(0);
    UNROLLED_BY_4 for (int n = 0; n < length; n++)
        peak = vmax(peak, vabs(x[n] - x[n - 1]));
    return peak;
}
