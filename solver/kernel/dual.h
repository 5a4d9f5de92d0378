/* Choose the certificate's multipliers by gradient ascent in float32, then evaluate it in float64.
 * dual.py is the reference, and explains the method. Only `certify` has to be right for a proof to be. */

typedef struct { /* one tracked neuron, in each lane */
    float chord[LANES], offset[LANES]; /* the line through the activation's two ends */
    float push[LANES], anchor[LANES];  /* an imposed bound: the sign of its multiplier, and its value */
    float theta[LANES], lam[LANES];
    float unit[LANES], momentum[LANES], largest[LANES], best[LANES];
    double lower[LANES], upper[LANES];
} Tracked;

typedef struct {
    const Plan *plan;
    Schedule schedule;
    Tracked *tracked;
    Curve *curves; /* (tracked) */
    Pairing *pairings;
    void *values; /* a row for each neuron: lam, then mu, going backwards; z, then a, going forwards */
    Row32 *point; /* (inputs): the running mean of the minimising input */
    uint8_t *constrained; /* (tracked): whether any lane imposes a bound on the neuron */
    int64_t item[LANES], target[LANES], cell[LANES], row[LANES]; /* the last two as offsets */
    float sign[LANES], scale[LANES], closing[LANES];
} Group;

static int64_t scratch_bytes(const Plan *plan) {
    char *cursor = 0;
    carve_schedule(plan, &cursor), carve_pairings(plan, &cursor);
    return (intptr_t)cursor + plan->tracked * (sizeof(Tracked) + sizeof(Curve) + 1) + (plan->size + 2 * plan->inputs) * sizeof(Row64) + 1024;
}

/* Gather one neuron's state into the lanes. False if it is zero and unconstrained in all of them. */
static int load_neuron(Group *g, const Objectives *o, int64_t i) {
    const Plan *plan = g->plan;
    const int64_t slot = plan->slot[i];
    Tracked *restrict n = g->tracked + slot;
    const double *lowers = o->lower + slot, *uppers = o->upper + slot;
    int64_t needed = plan->parameter[i] != 0 || !has_phases(plan->kind[i]);
    for (int l = 0; l < LANES; l++) n->lower[l] = lowers[g->cell[l]], n->upper[l] = uppers[g->cell[l]];
    for (int l = 0; l < LANES; l++) needed |= (n->upper[l] > 0) | (g->target[l] == i);
    if (!needed && !g->constrained[slot]) return 0;
    for (int l = 0; l < LANES; l++) n->push[l] = 0, n->theta[l] = UNSET;
    if (g->constrained[slot])
        for (int l = 0; l < LANES; l++) n->push[l] = -o->imposed[g->cell[l] + slot];
    if (o->theta)
        for (int l = 0; l < LANES; l++) n->theta[l] = o->theta[g->row[l] + slot];
    for (int l = 0; l < LANES; l++) n->momentum[l] = n->lam[l] = n->largest[l] = 0;
    const float slope = plan->parameter[i], inverse_width = 1 / (plan->upper[i] - plan->lower[i] + 1e-30);
    if (!has_phases(plan->kind[i])) {
        load_curve(g->curves + slot, n->chord, plan->kind[i], plan->parameter[i], n->lower, n->upper);
        for (int l = 0; l < LANES; l++) n->best[l] = n->theta[l], n->unit[l] = g->scale[l] * inverse_width;
        return 1;
    }
    const float is_check = i >= plan->size - plan->checks;
    float lowest[LANES], highest[LANES];
    for (int l = 0; l < LANES; l++) lowest[l] = n->lower[l], highest[l] = n->upper[l];
    for (int l = 0; l < LANES; l++) {
        const float lower = lowest[l], upper = highest[l], push = n->push[l], theta = n->theta[l];
        const float chord = (upper - slope * lower) / (upper - lower), stable = lower >= 0 ? 1 : slope;
        const float initial = upper > -lower ? 1 : 0, place = theta >= 0 ? theta : initial, beta = MAX(-theta, 0);
        const float multiplier_unit = g->scale[l] * inverse_width, competing = is_check * g->closing[l];
        const int unstable = (lower < 0) & (upper > 0);
        n->chord[l] = unstable ? chord : stable;
        n->offset[l] = unstable ? (slope - chord) * lower : 0;
        n->anchor[l] = push > 0 ? upper : lower;
        n->best[l] = n->theta[l] = push != 0 ? beta : place;
        n->unit[l] = push * (1 - competing) != 0 ? multiplier_unit : 1;
    }
    return 1;
}

static void load_twin(Group *g, const Objectives *o, int64_t j) {
    const Plan *plan = g->plan;
    const int64_t i = plan->partner[j], own = plan->slot[j], other = plan->slot[i];
    for (int l = 0; l < LANES; l++) {
        const double *lower = o->lower + g->cell[l], *upper = o->upper + g->cell[l];
        g->pairings[j].paired[l] = own >= 0 && other >= 0 && plan->twin_gap[j] < pairing_limit(plan->kind[j], lower[own], upper[own]) &&
                                   is_unstable(plan, i, lower[other], upper[other]);
    }
}

/* Scale the multipliers of a closing lane's checks to a sum of one. */
static void normalise_checks(Group *g) {
    Tracked *first = g->tracked + g->plan->tracked - g->plan->checks;
    const uint8_t *live = g->schedule.live + g->plan->size - g->plan->checks;
    float total[LANES] = {0};
    for (int64_t k = 0; k < g->plan->checks; k++)
        if (live[k])
            for (int l = 0; l < LANES; l++) total[l] += first[k].push[l] * (first[k].theta[l] + 1e-9f);
    for (int64_t k = 0; k < g->plan->checks; k++)
        if (live[k])
            for (int l = 0; l < LANES; l++) {
                const float theta = first[k].theta[l], share = (theta + 1e-9f) / total[l];
                first[k].theta[l] = g->closing[l] * first[k].push[l] != 0 ? share : theta;
            }
}

static void load_group(Group *g, const Objectives *o, int64_t first) {
    const Plan *plan = g->plan;
    uint8_t *live = g->schedule.live;
    uint8_t *restrict constrained = g->constrained;
    const int64_t tracked = plan->tracked;
    clear_schedule(plan, &g->schedule);
    memset(constrained, 0, tracked);
    for (int l = 0; l < LANES; l++) {
        const int64_t item = g->item[l] = MIN(first + l, o->count - 1);
        g->cell[l] = o->cell[item] * tracked, g->row[l] = o->row[item] * tracked;
        g->target[l] = o->target[item], g->sign[l] = o->sign[item], g->scale[l] = o->scale[item];
        g->closing[l] = g->target[l] < 0;
        if (g->target[l] >= 0) live[g->target[l]] = 1;
        if (!o->imposed) continue;
        const int8_t *imposed = o->imposed + g->cell[l];
        for (int64_t slot = 0; slot < tracked; slot++) constrained[slot] |= imposed[slot] != 0;
    }
    EACH_SET(slot, constrained, 0, tracked) live[plan->neuron[slot]] = 1;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        wake_partners(plan, &g->schedule, layer);
        EACH_SET(i, live, plan->layer_start[layer], plan->layer_start[layer + 1]) {
            if ((live[i] = plan->slot[i] < 0 || load_neuron(g, o, i))) enlist(&g->schedule, i, 0);
            if (plan->partner && plan->partner[i] >= 0) load_twin(g, o, i);
        }
        wake_sources(plan, &g->schedule, layer);
    }
    finish_schedule(plan, &g->schedule);
    normalise_checks(g);
}

/* Is a ReLU bounded by a line through the origin, whose slope is ours to choose, rather than by its chord? */
static inline int is_free(const Tracked *n, int l, float lam, float slope) {
    return (n->offset[l] != 0) & (lam * (1 - slope) >= 0) & (n->push[l] == 0);
}

/* Leaves in `anchor` and `offset` the point at which the line touches, and the line's value at zero. */
INLINE void backward_curve(Tracked *restrict n, Curve *restrict c, float bias, float *restrict row, float *restrict bound) {
    float tilt[LANES], stray[LANES];
    for (int l = 0; l < LANES; l++) {
        const float lam = n->lam[l] = row[l], theta = n->theta[l], turn = turn_of(c, l, lam, theta);
        c->turned[l] = n->push[l] != 0 ? 0 : turn, tilt[l] = n->push[l] != 0 ? theta : turn * lam;
    }
    lowest_corner(c, n->lam, tilt, n->anchor, stray);
    for (int l = 0; l < LANES; l++) {
        const float mu = row[l] = n->chord[l] * n->lam[l] + tilt[l];
        bound[l] += n->lam[l] * (c->base[l] + stray[l]) - tilt[l] * n->anchor[l] + mu * bias;
        n->offset[l] = c->base[l] + stray[l] - c->turned[l] * n->anchor[l];
    }
}

static void backward(Group *g, float *restrict bound) {
    const Plan *plan = g->plan;
    Row32 *values = g->values;
    clear_rows(&g->schedule, values, sizeof(Row32));
    for (int l = 0; l < LANES; l++) bound[l] = 0;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        if (plan->partner) lend32(plan, &g->schedule, layer, g->pairings, values, bound);
        EACH(i, g->schedule.neurons[layer]) {
            float *restrict row = values[i];
            const float bias = plan->bias[i], slope = plan->parameter[i];
            Tracked *restrict n = g->tracked + MAX(plan->slot[i], 0);
            if (plan->slot[i] < 0) {
                const float fixed = fixed_slope(plan, i);
                for (int l = 0; l < LANES; l++) bound[l] += (row[l] *= fixed) * bias;
            } else if (!has_phases(plan->kind[i])) {
                backward_curve(n, g->curves + plan->slot[i], bias, row, bound);
            } else {
                for (int l = 0; l < LANES; l++) {
                    const float lam = n->lam[l] = row[l], beta = n->push[l] * n->theta[l];
                    const float chosen = slope + (1 - slope) * n->theta[l], chord = n->chord[l], offset = n->offset[l];
                    const int free = is_free(n, l, lam, slope);
                    const float mu = row[l] = (free ? chosen : chord) * lam + beta;
                    bound[l] += (free ? 0 : offset) * lam - beta * n->anchor[l] + mu * bias;
                }
            }
        }
        if (plan->partner) repay32(plan, &g->schedule, layer, g->pairings, values, bound, 0);
        for (int l = 0; l < LANES; l++)
            if (start <= g->target[l] && g->target[l] < stop) {
                values[g->target[l]][l] += g->sign[l];
                bound[l] += g->sign[l] * (float)plan->bias[g->target[l]];
            }
        multiply32(&g->schedule, layer, plan->weights32, 1, values);
    }
    if (plan->norm) minimise_on_ball(plan, g->schedule.neurons[-1], values, ROUGH_GAP / 10, bound);
    else EACH(i, g->schedule.neurons[-1]) { /* leaves the minimising input in the rows, for `forward` */
        const float lower = plan->lower[i], upper = plan->upper[i];
        float *restrict row = values[i];
        for (int l = 0; l < LANES; l++) {
            const float x = row[l] > 0 ? lower : upper;
            bound[l] += row[l] * x;
            row[l] = x;
        }
    }
}

/* Adamax's step for a gradient. */
static inline float direction(Tracked *restrict n, int l, float gradient) {
    const float momentum = n->momentum[l] = MOMENTUM * n->momentum[l] + (1 - MOMENTUM) * gradient;
    return momentum / (n->largest[l] = MAX(MEMORY * n->largest[l], fabsf(gradient) + 1e-20f));
}

/* In the relaxed network, a paired twin's value is its partner's plus the line that `lend` took. */
static void follow_partners(Group *g, int64_t layer) {
    const Plan *plan = g->plan;
    Row32 *values = g->values;
    EACH(j, g->schedule.neurons[layer]) {
        const int64_t i = plan->partner[j];
        if (i < 0 || !g->schedule.live[i]) continue;
        const Pairing *own = g->pairings + j, *other = g->pairings + i;
        const Lines line = plan->twin_lines[j];
        for (int l = 0; l < LANES; l++) {
            const float delta = own->z[l] - other->z[l], low = line.low_slope * delta + line.low_offset;
            const float high = line.high_slope * delta + line.high_offset;
            if (own->paired[l]) values[j][l] = values[i][l] + (own->lam[l] > 0 ? low : high);
        }
    }
}

INLINE void forward_curve(Tracked *restrict n, const Curve *restrict c, float rate, float *restrict row) {
    for (int l = 0; l < LANES; l++) {
        const float z = row[l], lam = n->lam[l], unit = n->unit[l];
        const float flatter = turn_of(c, l, lam, -1), room = turn_of(c, l, lam, 1) - flatter;
        const int imposed = n->push[l] != 0;
        row[l] = (n->chord[l] + c->turned[l]) * z + n->offset[l];
        const float step = rate * (imposed ? unit + fabsf(lam) * MAX(fabsf(n->chord[l]), room) : 1);
        const float moved = n->theta[l] + step * direction(n, l, (imposed ? 1 : lam * room) * (z - n->anchor[l]));
        const float most = imposed ? 1e30f : 1, above = MAX(moved, -most);
        n->theta[l] = MIN(above, most);
    }
}

/* Run the relaxed network on the minimising input. Each pre-activation then gives its parameter's gradient. */
static void forward(Group *g, float rate) {
    const Plan *plan = g->plan;
    const uint8_t *live = g->schedule.live;
    Row32 *values = g->values;
    for (int64_t layer = 0; layer < plan->layers; layer++) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        EACH(i, g->schedule.neurons[layer])
            for (int l = 0; l < LANES; l++) values[i][l] = plan->bias[i];
        multiply32(&g->schedule, layer, plan->weights32, 0, values);
        float level[LANES] = {0}; /* a closing lane's checks compete: only those above their mean gain weight */
        for (int64_t i = MAX(start, plan->size - plan->checks); i < stop; i++)
            if (live[i]) {
                const Tracked *n = g->tracked + plan->slot[i];
                for (int l = 0; l < LANES; l++) level[l] += g->closing[l] * n->push[l] * n->theta[l] * values[i][l];
            }
        EACH(i, g->schedule.neurons[layer]) {
            float *restrict row = values[i];
            if (plan->partner) memcpy(g->pairings[i].z, row, sizeof(Row32));
            const float slope = plan->parameter[i];
            Tracked *restrict n = g->tracked + MAX(plan->slot[i], 0);
            if (plan->slot[i] < 0) {
                const float fixed = fixed_slope(plan, i);
                for (int l = 0; l < LANES; l++) row[l] *= fixed;
            } else if (!has_phases(plan->kind[i])) {
                forward_curve(n, g->curves + plan->slot[i], rate, row);
            } else {
                for (int l = 0; l < LANES; l++) {
                    const float z = row[l], lam = n->lam[l], of_slope = lam * (1 - slope) * z;
                    const float chosen = (slope + (1 - slope) * n->theta[l]) * z, chord = n->chord[l] * z + n->offset[l];
                    const float of_multiplier = n->push[l] * (z - n->anchor[l] - level[l]);
                    const int free = is_free(n, l, lam, slope);
                    row[l] = free ? chosen : chord;
                    const float step = rate * (n->unit[l] + fabsf(n->push[l] * lam));
                    const float moved = n->theta[l] + step * direction(n, l, free ? of_slope : of_multiplier);
                    const float positive = MAX(moved, 0), most = n->push[l] != 0 ? 1e30f : 1;
                    n->theta[l] = MIN(positive, most);
                }
            }
        }
        if (plan->partner) follow_partners(g, layer);
    }
    normalise_checks(g);
}

/* Write one neuron's part of the certificates down. A ReLU's slope `t` moves to the nearest that a proof holds. */
static void write_down(const Group *g, const Objectives *o, int64_t i, const double *lam, double *t, const float *shift) {
    const Plan *plan = g->plan;
    const int64_t slot = plan->slot[i];
    const Tracked *n = g->tracked + slot;
    const int relu = has_phases(plan->kind[i]);
    const double slope = plan->parameter[i], scale = slope == 1 ? 0 : GRID / (1 - slope);
    float place[LANES];
    int listed = !relu;
    for (int l = 0; l < LANES; l++) place[l] = t[l];
    if (relu)
        for (int l = 0; l < LANES; l++) {
            const int unstable = (n->lower[l] < 0) & (n->upper[l] > 0);
            const double nearest = (int32_t)(MAX(MIN((t[l] - slope) * scale, GRID), 0) + 0.5) / GRID;
            place[l] = lam[l] == 0 ? 0 : unstable ? nearest : n->lower[l] >= 0;
            t[l] = slope + (1 - slope) * place[l];
            listed |= (unstable & (lam[l] != 0)) | (shift[l] != 0);
        }
    o->listed[slot] |= listed;
    for (int l = 0; l < LANES; l++) {
        const int64_t at = g->item[l] * plan->tracked + slot;
        if (l == 0 || g->item[l] != g->item[l - 1]) o->slopes[at] = place[l], o->shifts[at] = shift[l];
    }
}

/* `certified_bound` of certificate.py, with each mu chosen on the way from the best parameters seen. */
static void certify(Group *g, const Objectives *o, double *restrict bound) {
    const Plan *plan = g->plan;
    Row64 *values = g->values;
    clear_rows(&g->schedule, values, sizeof(Row64));
    for (int l = 0; l < LANES; l++) bound[l] = -UNDERFLOW;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        if (plan->partner) lend64(plan, &g->schedule, layer, g->pairings, values, bound);
        EACH(i, g->schedule.neurons[layer]) {
            double *restrict row = values[i];
            const double slope = plan->parameter[i], bias = plan->bias[i], error = plan->error[i];
            const Tracked *restrict n = g->tracked + MAX(plan->slot[i], 0);
            double t[LANES]; /* mu = t * lam + shift */
            float shift[LANES];
            if (plan->slot[i] < 0) {
                const double fixed = fixed_slope(plan, i);
                for (int l = 0; l < LANES; l++) row[l] *= fixed;
            } else if (!has_phases(plan->kind[i])) {
                const Curve *restrict c = g->curves + plan->slot[i];
                for (int l = 0; l < LANES; l++) {
                    const float theta = n->best[l], turned = n->chord[l] + turn_of(c, l, row[l], theta);
                    t[l] = n->push[l] != 0 ? n->chord[l] : turned, shift[l] = n->push[l] != 0 ? theta : 0;
                }
                if (o->slopes) write_down(g, o, i, row, t, shift);
                WITH_ROW(f, plan->kind[i], for (int l = 0; l < LANES; l++) {
                    const Arc arc = {f, slope, n->lower[l], n->upper[l], c->at_lower[l], c->at_upper[l]};
                    const double lam = row[l];
                    row[l] = t[l] * lam + shift[l];
                    bound[l] += least_on(&arc, lam, row[l]);
                })
            } else {
                for (int l = 0; l < LANES; l++) {
                    const double lam = row[l], lo = n->lower[l], up = n->upper[l], theta = n->best[l];
                    const double chosen = slope + (1 - slope) * theta, chord = n->chord[l], push = n->push[l];
                    const int unstable = (lo < 0) & (up > 0), free = unstable & (lam * (1 - slope) >= 0) & (push == 0);
                    t[l] = free ? chosen : chord, shift[l] = n->push[l] * n->best[l];
                }
                if (o->slopes) write_down(g, o, i, row, t, shift);
                for (int l = 0; l < LANES; l++) {
                    const double lam = row[l], lo = n->lower[l], up = n->upper[l], mu = row[l] = t[l] * lam + shift[l];
                    const int unstable = (lo < 0) & (up > 0);
                    const double above = lam - mu, below = lam * slope - mu;
                    const double at_lo = (lo >= 0 ? above : below) * lo, at_up = (up >= 0 ? above : below) * up;
                    const double ends = MIN(at_lo, at_up);
                    bound[l] += unstable ? MIN(ends, 0) : ends;
                }
            }
            for (int l = 0; l < LANES; l++) bound[l] += row[l] * bias - fabs(row[l]) * error;
        }
        if (plan->partner) repay64(plan, &g->schedule, layer, g->pairings, values, bound, 1);
        for (int l = 0; l < LANES; l++)
            if (start <= g->target[l] && g->target[l] < stop) {
                values[g->target[l]][l] += g->sign[l];
                bound[l] += g->sign[l] * plan->bias[g->target[l]] - plan->error[g->target[l]];
            }
        multiply64(&g->schedule, layer, plan->weights, 1, values);
    }
    if (plan->norm) least_on_ball(plan, g->schedule.neurons[-1], values, o->target[g->item[0]] < 0 ? FINE_GAP : ROUGH_GAP / 10, bound);
    else EACH(i, g->schedule.neurons[-1]) {
        const double lower = plan->lower[i], upper = plan->upper[i];
        for (int l = 0; l < LANES; l++) bound[l] += values[i][l] * (values[i][l] > 0 ? lower : upper);
    }
}

static void average_point(Group *g, float weight) {
    const Row32 *values = g->values;
    EACH(i, g->schedule.neurons[-1])
        for (int l = 0; l < LANES; l++) g->point[i][l] += weight * (values[i][l] - g->point[i][l]);
}

/* Ascend, and leave the best parameters in `best` and their bounds in `reached`. */
static void climb(Group *g, const Objectives *o, float *reached) {
    const Plan *plan = g->plan;
    float rate = o->rate, forgotten = 1, bound[LANES];
    if (o->point) memset(g->point, 0, plan->inputs * sizeof(Row32));
    for (int l = 0; l < LANES; l++) reached[l] = -INFINITY;
    for (int64_t step = 0;; step++, rate *= o->decay) {
        backward(g, bound);
        EACH(i, ((List){g->schedule.order, g->schedule.neurons[0].last})) {
            Tracked *restrict n = g->tracked + MAX(plan->slot[i], 0);
            if (plan->slot[i] >= 0)
                for (int l = 0; l < LANES; l++) {
                    const float theta = n->theta[l], best = n->best[l];
                    n->best[l] = bound[l] > reached[l] ? theta : best;
                }
        }
        int done = step > 0;
        for (int l = 0; l < LANES; l++) {
            reached[l] = MAX(bound[l], reached[l]);
            done &= reached[l] > o->goal[g->item[l]];
        }
        if (done || step == o->steps) return;
        forgotten *= MOMENTUM;
        if (o->point) average_point(g, 2.0f / (step + 2));
        forward(g, rate / (1 - forgotten));
    }
}

static void store_group(const Group *g, const Objectives *o, int lanes) {
    const Plan *plan = g->plan;
    EACH(i, ((List){g->schedule.order, g->schedule.neurons[0].last})) {
        const int64_t slot = plan->slot[i];
        if (slot < 0) continue;
        const Tracked *n = g->tracked + slot;
        if (o->theta)
            for (int l = 0; l < lanes; l++)
                o->theta[g->row[l] + slot] =
                    n->push[l] != 0 && has_phases(plan->kind[i]) ? UNSET - n->best[l] : n->best[l];
        if (o->lam)
            for (int l = 0; l < lanes; l++) o->lam[g->item[l] * plan->tracked + slot] = n->lam[l];
        if (o->lam && plan->partner && plan->partner[i] >= 0 && g->schedule.live[plan->partner[i]])
            for (int l = 0; l < lanes; l++) /* what does the pair's harm on the twin's own chord */
                if (g->pairings[i].paired[l])
                    o->lam[g->item[l] * plan->tracked + slot] = -fabs(g->pairings[i].lam[l]) * plan->twin_gap[i] * 4 / (n->upper[l] - n->lower[l]);
    }
    if (o->point)
        for (int l = 0; l < lanes; l++)
            for (int64_t i = 0; i < plan->inputs; i++) o->point[g->item[l] * plan->inputs + i] = g->point[i][l];
}

static void optimise(const Plan *plan, const Objectives *o) {
    char *cursor = plan->scratch;
    Group g = {plan, carve_schedule(plan, &cursor)};
    g.pairings = carve_pairings(plan, &cursor);
    g.values = carve(&cursor, plan->size * sizeof(Row64));
    g.tracked = carve(&cursor, plan->tracked * sizeof(Tracked));
    g.curves = carve(&cursor, plan->tracked * sizeof(Curve));
    g.constrained = carve(&cursor, plan->tracked + 8);
    g.point = carve(&cursor, plan->inputs * sizeof(Row32));
    for (int64_t first = 0; first < o->count; first += LANES) {
        const int lanes = MIN(LANES, o->count - first);
        float reached[LANES];
        double bound[LANES];
        load_group(&g, o, first);
        int claims = o->steps == 0;
        if (o->steps) {
            climb(&g, o, reached);
            store_group(&g, o, lanes);
            for (int l = 0; l < LANES; l++) claims |= !g.closing[l] || (bound[l] = reached[l]) > 0;
        }
        if (claims) certify(&g, o, bound); /* a closing lane at or below zero claims nothing */
        for (int l = 0; l < lanes; l++) o->bound[first + l] = isfinite(bound[l]) ? bound[l] : -INFINITY;
    }
}
