/* The average of a pool: the reference of a common-average group, and the witness of artefacts.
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

/* Whether more than half of the channels are an eighth of the largest or less. Else none is wild. */
STAGE bool may_have_outliers(const strip *group, const strip *end, vec largest)
{
    int32_t peak = 0;
    for (int lane = 0; lane < LANES; lane++)
        peak = largest[lane] > peak ? largest[lane] : peak;
    vec balance = splat(0);
    for (const strip *s = group; s < end; s++)
        balance += ((s->peak_step > peak / 8) | 1) & has_value(s);
    return total(balance) > 0;
}

/* An outlier stays one for as long as its filters ring. Returns the frame's flags. */
INLINE unsigned find_outliers(const hga_plan *p, strip *group, strip *end, int32_t limit)
{
    vec outliers = splat(0);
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
        vec is_out = s->exile | s->watch.apart_left;
        s->weight = (with_recovering ? s->usable : has_value(s)) & (is_out == 0);
        members -= s->weight;
    }
    return total(members);
}

/* Sets the weight of each lane, and finds its largest `steps`. Returns the frame's flags. */
INLINE unsigned weigh(const hga_plan *p, pool *g, vec *steps)
{
    bool is_reference = g->first->group != HGA_NONE;
    vec largest = splat(0), absent = splat(0);
    for (const strip *s = g->first; s < g->end; s++) {
        largest = vmax(largest, s->peak_step & has_value(s));
        absent |= s->countdown | s->watch.apart_left;
    }
    *steps = largest;
    bool is_wild = is_reference && any(largest > p->outlier_floor) &&
                   may_have_outliers(g->first, g->end, largest);
    if (g->is_whole && !is_wild && !any(absent))
        return 0;

    int32_t limit = is_wild ? outlier_step(p, g->first, g->end) : INT32_MAX;
    unsigned flags = find_outliers(p, g->first, g->end, limit);
    int count = enrol(g->first, g->end, false);
    g->is_whole = count == g->rule->channel_count;
    if (count < 2) {
        /* Channels that recover together need each other, to be right when they have values. */
        flags |= count && is_reference ? HGA_UNREFERENCED : 0;
        count = enrol(g->first, g->end, true);
    }
    /* A channel that is left alone gets no average: less its own it would be zero. */
    int32_t weight = count > 1 ? (Q29_ONE + count / 2) / count : 0;
    for (strip *s = g->first; s < g->end; s++)
        s->weight &= weight;
    g->members = count;
    return flags;
}

INLINE int32_t mean_of(int64_t weighted_sum) { return (int32_t)((weighted_sum + Q29_HALF) >> 29); }

/* Of `count` samples from `n` on. A bipolar channel gives its second contact, as it came in. */
INLINE void mean_together(const pool *g, int n, int count, int32_t *means)
{
    wide sums[4] = {widen(0), widen(0), widen(0), widen(0)};
    for (const strip *s = g->first; s < g->end; s++)
        UNROLLED for (int i = 0; i < count; i++)
            sums[i] = mac(sums[i], s->pooled[n + i], s->weight);
    UNROLLED for (int i = 0; i < count; i++)
        means[n + i] = mean_of(wide_total(sums[i]));
}

/* The same for a whole pool whose sums fit 32 bits. Only its last strip can have spare lanes. That
 * one is the freshest in the cache, and the first will be needed next. */
INLINE void mean_of_small(const pool *g, int n, int count, int32_t *means)
{
    const strip *last = g->end - 1;
    vec sums[10];
    UNROLLED for (int i = 0; i < count; i++)
        sums[i] = last->pooled[n + i] & last->live;
    for (const strip *s = last; s-- != g->first;)
        UNROLLED for (int i = 0; i < count; i++)
            sums[i] += s->pooled[n + i];
    UNROLLED for (int i = 0; i < count; i++)
        means[n + i] = mean_of((int64_t)total(sums[i]) * last->weight[0]);
}

/* Of the last sample of the window before, over today's members. */
INLINE int32_t mean_before(const pool *g)
{
    wide sum = widen(0);
    for (const strip *s = g->first; s < g->end; s++)
        sum = mac(sum, s->bipolar ? s->last_minus : s->last_cleaned, s->weight);
    return mean_of(wide_total(sum));
}

/* Other members would make a step, which has power in every band. An offset turns it into a decay
 * as slow as the high-pass. Otherwise it is zero. */
INLINE void hide_step(const hga_plan *p, pool *g, int32_t *average, int length)
{
    enum { LIMIT = 1 << 30 };
    int64_t offset = (int64_t)g->last_average - mean_before(g);
    for (int n = 0; n < length; n++) {
        offset = offset * p->highpass_pole / Q29_ONE;
        int64_t sum = average[n] + offset;
        average[n] = (int32_t)(sum > LIMIT ? LIMIT : sum < -LIMIT ? -LIMIT : sum);
    }
    g->last_average = average[length - 1];
}

/* Fills the pool's own lane with the mean of its members. Returns the frame's flags. */
STAGE unsigned average_pool(chain *c, pool *g, int length)
{
    vec steps;
    unsigned flags = weigh(c->plan, g, &steps);
    int32_t *average = c->means;
    int n = 0;
    /* The samples of a lean front are steps, and its comb's gain is above 1/2. */
    bool is_plain = c->plan->lean && !g->first->bipolar && g->is_whole;
    if (is_plain && !any(steps >= (1 << 30) / g->members)) {
        for (; n + 10 <= length; n += 10)
            mean_of_small(g, n, 10, average);
        for (; n + 2 <= length; n += 2)
            mean_of_small(g, n, 2, average);
    }
    for (; n + 4 <= length; n += 4)
        mean_together(g, n, 4, average);
    for (; n < length; n++)
        mean_together(g, n, 1, average);

    /* Contacts have offsets, so only the steps of their mean are taken over. These may wrap. */
    int32_t offset = g->first->bipolar ? g->average->plus.previous[g->lane] - mean_before(g) : 0;
    if (!c->plan->lean && !g->first->bipolar)
        hide_step(c->plan, g, average, length);
    vec own = splat(0), *window = g->average->plus.window;
    own[g->lane] = -1;
    for (n = 0; n < length; n++)
        window[n] = choose(own, splat(average[n] + offset), window[n]);
    return flags;
}

/* Fills `average` with what the channels of a pool must lose. Those of no pool lose nothing. */
INLINE void fetch_reference(chain *c, const pool *g, int length)
{
    bool has_one = g && g->first->group != HGA_NONE;
    for (int n = 0; n < length; n++)
        c->average[n] = splat(has_one ? g->average->plus.window[n][g->lane] : 0);
}

/* In place, and with only the `kept` bits. Returns the largest magnitude of what is left. */
INLINE vec subtract(vec *restrict x, const vec *restrict average, int32_t kept, int length)
{
    vec largest = splat(0), *end = x + length;
    if (length & 1) {
        *x = (*x - *average++) & kept;
        largest = vabs(*x++);
    }
    for (; x != end; x += 2, average += 2) {
        FROM_MEMORY(average);
        vec a = (x[0] - average[0]) & kept, b = (x[1] - average[1]) & kept;
        x[0] = a, x[1] = b;
        largest = vmax(largest, vmax(vabs(a), vabs(b)));
    }
    return largest;
}
