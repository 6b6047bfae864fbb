/* The common average of a group, over the differences of its usable channels.
 *
 * Weights are 1/N in Q29 and differences at most `step_limit`, so the mean cannot overflow.
 */

/* The step above which a channel is an outlier: 8 to 16 times the median channel's largest. Such
 * a jump is how a fault begins, a window or two before it can be known as flat or clipped. */
static int32_t outlier_step(const hga_plan *p, const strip *group, const strip *end)
{
    int octaves[32] = {0}, members = 0;
    for (const strip *s = group; s < end; s++)
        for (int lane = 0; lane < s->count; lane++)
            if (s->usable[lane]) {
                octaves[31 - __builtin_clz((uint32_t)s->peak_step[lane] | 1)]++;
                members++;
            }
    int median = 0;
    for (int below = octaves[0]; 2 * below <= members;)
        below += octaves[++median];
    int32_t step = 1 << (median + 4 < 30 ? median + 4 : 30);
    return step > p->outlier_floor ? step : p->outlier_floor;
}

/* Sets the weight of each lane. Returns the frame's flags. */
INLINE unsigned weigh(const hga_plan *p, strip *group, strip *end)
{
    vec largest = splat(0);
    for (strip *s = group; s < end; s++)
        largest = vmax(largest, s->peak_step & s->usable);
    int32_t limit = p->outlier_floor;
    if (any(largest > limit))
        limit = outlier_step(p, group, end);

    vec members = splat(0);
    for (strip *s = group; s < end; s++) {
        s->weight = s->usable & (s->peak_step <= limit);
        members -= s->weight;
    }
    /* A channel that is left alone stays unreferenced: less its own average it would be zero. */
    int count = (int)wide_total(mac_n(widen(0), members, 1));
    int32_t weight = count > 1 ? (Q29_ONE + count / 2) / count : 0;
    for (strip *s = group; s < end; s++)
        s->weight &= weight;
    return any(largest > limit) ? HGA_OUTLIER : 0;
}

/* Fills `average` with what every channel of the group must lose. Returns the frame's flags. */
INLINE unsigned average_group(chain *c, strip *group, strip *end, int length)
{
    if (group->group == HGA_NONE) {
        memset(c->average, 0, (size_t)length * sizeof *c->average);
        return 0;
    }
    unsigned flags = weigh(c->plan, group, end);
    for (int n = 0; n < length; n++) {
        wide sum = widen(0);
        for (const strip *s = group; s < end; s++)
            sum = mac(sum, s->plus.window[n], s->weight);
        c->average[n] = (int32_t)((wide_total(sum) + Q29_HALF) >> 29);
    }
    return flags;
}

INLINE void subtract_partner(strip *s, int length)
{
    for (int n = 0; n < length; n++)
        s->plus.window[n] -= s->minus.window[n];
}
