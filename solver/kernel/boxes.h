/* Depth-first input splitting on a shrinking form of the network. boxes.py is the reference, and explains it.
 *
 * Forms lie in the arena like frames on a stack: a box writes its form right after its parent's, which is
 * safe because every box still on the stack has a form at or before that one. */

#define WIDTH (VECTOR_BYTES / 8)
#define PADDED(count) (((count) + 3) & ~(int64_t)3)

#define SPARSE 48 /* in a layer of this many neurons, it pays to skip those whose multipliers are zero */
#define STRIPE 32 /* rows that are read side by side */

typedef int64_t Mask __attribute__((vector_size(VECTOR_BYTES)));

enum { EXHAUSTED, PAUSED, FOUND, STUCK };

typedef struct { /* `at`: its coefficients; `below` and `above` bound its distance from its partner */
    double lower, upper, parameter, kind, partner, below, above, error, reach, at;
} Equation;
typedef struct { double neurons, size, origin, visits, number; } Header; /* `origin`: its first ancestor with few neurons */

typedef struct { /* a form, as it lies in the arena */
    Header *header;
    double *lower, *upper, *alive;
    Equation *equations; /* the neurons, then the checks */
    double *base;
    int64_t neurons;
} Form;

typedef struct {
    Boxes *boxes;
    int64_t n;
    Form form;
    double *lower, *upper, *alive;  /* the box at hand */
    double *z_lower, *z_upper;      /* (neurons) */
    double *below, *above;          /* (neurons) */
    Lines *lines;                   /* (neurons): a neuron's own, or its pair's */
    double *gap;                    /* (neurons): between the lines */
    int64_t *paired, pairs;         /* (neurons): the partner through which it is bounded, or -1; and how many */
    double *spread;                 /* (neurons, n): how each neuron's linear bounds depend on each input */
    double *harm;                   /* (neurons): how much each relaxation costs the checks */
    double *planes, *least;         /* (checks, 1 + n) and (checks): the checks' linear bounds, and minima */
    double *row, *sizes, *corners;  /* a row of coefficients; the variables' sizes; four boxes' corners */
    double *differences;            /* a row of coefficients for every two lanes */
    int64_t *kept, *offsets;
    uint8_t *needed;
    Vector64 *lam, *mu, *lent;
} Step;

static inline Vector64 pick(Mask mask, Vector64 yes, Vector64 no) {
    return (Vector64)((mask & (Mask)yes) | (~mask & (Mask)no));
}

static inline Vector64 splat(double x) { return x - (Vector64){0}; }

static inline int any(Mask mask) {
    int64_t all = 0;
    for (int i = 0; i < WIDTH; i++) all |= mask[i];
    return all != 0;
}

static Form form_at(const Boxes *b, int64_t offset) {
    Form f = {(Header *)(b->arena + offset)};
    f.base = b->arena + offset;
    f.lower = (double *)(f.header + 1), f.upper = f.lower + b->inputs, f.alive = f.upper + b->inputs;
    f.equations = (Equation *)(f.alive + b->disjuncts);
    f.neurons = f.header->neurons;
    return f;
}

static inline const double *coefficients(const Form *f, int64_t i) { return f->base + (int64_t)f->equations[i].at; }

static inline const Activation *activation_of(const Equation *e) { return ACTIVATIONS + (int64_t)e->kind; }

static inline int is_linear(const Step *s, int64_t j) {
    return has_phases(s->form.equations[j].kind) && (s->z_lower[j] >= 0 || s->z_upper[j] <= 0);
}

static inline __attribute__((always_inline)) void pull_columns(Vector64 *lam, const int count, const double *weights,
                                                               const int64_t *offsets, const Vector64 *mu, int64_t rows) {
    Vector64 sum[8];
    for (int k = 0; k < count; k++) sum[k] = lam[k];
    for (int64_t j = 0; j < rows; j++)
        for (int k = 0; k < count; k++) sum[k] += weights[offsets[j] + k] * mu[j];
    for (int k = 0; k < count; k++) lam[k] = sum[k];
}

/* Replace the first `reach` neurons in `lam` by their lines, last layer first; return the minima on the box. */
static Vector64 substitute(const Step *s, int64_t reach) {
    Vector64 *lam = s->lam;
    while (reach) {
        const int64_t first = s->form.equations[reach - 1].reach, length = PADDED(1 + s->n + first);
        Vector64 constant = {0};
        int64_t rows = 0;
        for (int64_t j = reach - 1; j >= first; j--) {
            const Vector64 x = lam[1 + s->n + j];
            const Lines *line = s->lines + j;
            Vector64 mu = x * pick(x > 0, splat(line->low_slope), splat(line->high_slope));
            constant += x * pick(x > 0, splat(line->low_offset), splat(line->high_offset));
            if (s->pairs && s->paired[j] >= 0) lam[1 + s->n + s->paired[j]] += x, s->lent[s->paired[j]] -= mu;
            else if (s->pairs) mu += s->lent[j], s->lent[j] = (Vector64){0};
            s->mu[rows] = mu, s->offsets[rows] = (j - first) * length;
            rows += reach - first < SPARSE || any(mu != 0);
        }
        lam[0] += constant;
        const double *weights = coefficients(&s->form, first);
        for (int64_t done = 0; done < rows; done += STRIPE) {
            const int64_t count = MIN(STRIPE, rows - done);
            int64_t k = 0;
            for (; k + 8 <= length; k += 8) pull_columns(lam + k, 8, weights + k, s->offsets + done, s->mu + done, count);
            if (k < length) pull_columns(lam + k, 4, weights + k, s->offsets + done, s->mu + done, count);
        }
        reach = first;
    }
    Vector64 least = lam[0];
    for (int64_t d = 0; d < s->n; d++) least += lam[1 + d] * pick(lam[1 + d] > 0, splat(s->lower[d]), splat(s->upper[d]));
    return pick(least - least == 0, least, splat(-INFINITY)); /* overflow proves nothing */
}

/* Whether to bound a twin by its distance from its partner, which costs no more than bounding it alone. */
static inline int follows(const Equation *e) { return e->partner >= 0 && e->above - e->below < (e->upper - e->lower) / 2; }

/* The row of a neuron, less its partner's if it follows that. */
static const double *row_to_bound(const Step *s, int64_t j, double *room, int64_t length) {
    const Equation *e = s->form.equations + j;
    if (!follows(e)) return coefficients(&s->form, j);
    const double *other = coefficients(&s->form, e->partner);
    memcpy(room, coefficients(&s->form, j), length * sizeof(double));
    for (int64_t k = 0; k < 1 + s->n + s->form.equations[(int64_t)e->partner].reach; k++) room[k] -= other[k];
    return room;
}

static void relax(Step *s, int64_t j) {
    const Equation *e = s->form.equations + j;
    const int64_t partner = e->partner;
    double l = s->z_lower[j], u = s->z_upper[j], error = e->error;
    Lines line = lines_of(e->kind, e->parameter, l, u);
    s->paired[j] = -1;
    if (partner >= 0 && !is_linear(s, partner)) {
        const double least = activation_of(e)->slope(e->parameter, 0), most = activation_of(e)->slope(e->parameter, 1);
        if ((MAX(s->above[j], 0) - MIN(s->below[j], 0)) * (most - least) < pairing_limit(e->kind, l, u)) {
            line = cone_lines(l = s->below[j], u = s->above[j], least, most);
            s->paired[j] = partner, s->pairs++, error += s->form.equations[partner].error;
        }
    }
    line.low_offset -= fabs(line.low_slope) * error + UNDERFLOW;
    line.high_offset += fabs(line.high_slope) * error + UNDERFLOW;
    s->lines[j] = line, s->harm[j] = 0;
    s->gap[j] = (line.high_slope - line.low_slope) * (l + u) / 2 + line.high_offset - line.low_offset;
}

/* Bound each neuron from both sides, and relax it. False if that shows the box to be empty. */
static int bound_neurons(Step *s) {
    const Form *f = &s->form;
    s->pairs = 0;
    for (int64_t first = 0, count; first < f->neurons; first += count) {
        const int64_t reach = f->equations[first].reach, length = PADDED(1 + s->n + reach);
        for (count = 1; count < WIDTH / 2 && first + count < f->neurons && f->equations[first + count].reach == reach;) count++;
        const double *rows[WIDTH / 2];
        for (int i = 0; i < WIDTH / 2; i++) rows[i] = row_to_bound(s, first + MIN(i, count - 1), s->differences + i * length, length);
        for (int64_t k = 0; k < length; k++) {
            Vector64 column;
            for (int i = 0; i < WIDTH / 2; i++) column[2 * i] = rows[i][k], column[2 * i + 1] = -rows[i][k];
            s->lam[k] = column;
        }
        const Vector64 least = substitute(s, reach);
        for (int64_t i = 0, j = first; i < count; i++, j++) {
            const Equation *e = f->equations + j;
            double l = least[2 * i] - e->error, u = e->error - least[2 * i + 1], *spread = s->spread + j * s->n;
            s->below[j] = e->below, s->above[j] = e->above;
            if (follows(e)) {
                const int64_t partner = e->partner;
                s->below[j] = MAX(l - f->equations[partner].error, e->below);
                s->above[j] = MIN(u + f->equations[partner].error, e->above);
                l = s->z_lower[partner] + s->below[j] - e->error, u = s->z_upper[partner] + s->above[j] + e->error;
                memcpy(spread, s->spread + partner * s->n, s->n * sizeof(double));
            } else
                for (int64_t d = 0; d < s->n; d++) spread[d] = fabs(s->lam[1 + d][2 * i]) + fabs(s->lam[1 + d][2 * i + 1]);
            if ((s->z_lower[j] = MAX(l, e->lower)) > (s->z_upper[j] = MIN(u, e->upper))) return 0;
            relax(s, j);
        }
    }
    return 1;
}

static void bound_checks(const Step *s) {
    const Boxes *b = s->boxes;
    const Form *f = &s->form;
    const int64_t length = PADDED(1 + s->n + f->neurons);
    memset(s->needed, 0, b->checks);
    for (int64_t d = 0; d < b->disjuncts; d++)
        if (s->alive[d])
            for (int64_t m = b->member_start[d]; m < b->member_start[d + 1]; m++) s->needed[b->members[m]] = 1;
    for (int64_t next = 0; next < b->checks;) {
        int64_t checks[WIDTH], count = 0;
        for (; next < b->checks && count < WIDTH; next++)
            if (s->needed[next]) checks[count++] = next;
        if (!count) break;
        const double *rows[WIDTH];
        for (int i = 0; i < WIDTH; i++) rows[i] = coefficients(f, f->neurons + checks[MIN(i, count - 1)]);
        for (int64_t k = 0; k < length; k++) {
            Vector64 column;
            for (int i = 0; i < WIDTH; i++) column[i] = rows[i][k];
            s->lam[k] = column;
        }
        const Vector64 least = substitute(s, f->neurons);
        for (int i = 0; i < count; i++) {
            const double error = f->equations[f->neurons + checks[i]].error;
            double *plane = s->planes + checks[i] * (1 + s->n);
            for (int64_t k = 0; k <= s->n; k++) plane[k] = s->lam[k][i];
            plane[0] -= error;
            s->least[checks[i]] = least[i] - error;
            for (int64_t j = 0; j < f->neurons; j++) s->harm[j] += fabs(s->lam[1 + s->n + j][i]);
        }
    }
}

/* Shrink a box to where a plane is at most zero. False if that is nowhere. */
static int clip(int64_t n, const double *plane, double *lower, double *upper) {
    double least = plane[0];
    for (int64_t d = 0; d < n; d++) least += plane[1 + d] * (plane[1 + d] > 0 ? lower[d] : upper[d]);
    if (!isfinite(least)) return 1;
    if (least > 0) return 0;
    for (int64_t d = 0; d < n; d++) {
        const double size = fabs(plane[1 + d]);
        if (size * (upper[d] - lower[d]) <= -least) continue;
        const double room = -least / size * (1 + 0x1p-48) + 0x1p-50 * (fabs(lower[d]) + fabs(upper[d])) + UNDERFLOW;
        if (plane[1 + d] > 0) upper[d] = MIN(lower[d] + room, upper[d]);
        else lower[d] = MAX(upper[d] - room, lower[d]);
    }
    return 1;
}

/* Drop the disjuncts that the planes refute, and shrink the box around the rest. False if none is left. */
static int clip_box(const Step *s) {
    const Boxes *b = s->boxes;
    const int64_t n = s->n;
    double *lower = s->corners, *upper = lower + n, *hull_lower = upper + n, *hull_upper = hull_lower + n;
    int found = 0;
    for (int64_t d = 0; d < b->disjuncts; d++) {
        if (!s->alive[d]) continue;
        const int64_t start = b->member_start[d], count = b->member_start[d + 1] - start;
        int open = 1;
        memcpy(lower, s->lower, 2 * n * sizeof(double));
        for (int64_t m = 0; open && m < 2 * count - 1; m++)
            open = clip(n, s->planes + b->members[start + m % count] * (1 + n), lower, upper);
        if (!(s->alive[d] = open)) continue;
        for (int64_t k = 0; k < n; k++) {
            hull_lower[k] = found ? MIN(hull_lower[k], lower[k]) : lower[k];
            hull_upper[k] = found ? MAX(hull_upper[k], upper[k]) : upper[k];
        }
        found = 1;
    }
    if (found) memcpy(s->lower, hull_lower, 2 * n * sizeof(double));
    return found;
}

/* Of the open disjuncts' hardest checks, the easiest: the plane that points towards a witness. */
static const double *guiding_plane(const Step *s) {
    const Boxes *b = s->boxes;
    int64_t guide = -1;
    for (int64_t d = 0; d < b->disjuncts; d++) {
        if (!s->alive[d]) continue;
        int64_t hardest = b->members[b->member_start[d]];
        for (int64_t m = b->member_start[d]; m < b->member_start[d + 1]; m++)
            if (s->least[b->members[m]] > s->least[hardest]) hardest = b->members[m];
        if (guide < 0 || s->least[hardest] < s->least[guide]) guide = hardest;
    }
    return s->planes + guide * (1 + s->n);
}

/* The input that weighs most on the relaxations, or -1 if none can be halved. */
static int64_t choose_input(const Step *s, const double *guide) {
    double *score = s->corners, best = -1;
    int64_t chosen = -1;
    for (int64_t d = 0; d < s->n; d++) score[d] = 1e-9 * fabs(guide[1 + d]) + 1e-200;
    for (int64_t j = 0; j < s->form.neurons; j++) {
        if (is_linear(s, j)) continue;
        const double weight = s->harm[j] * s->gap[j] / (s->z_upper[j] - s->z_lower[j] + 1e-300);
        for (int64_t d = 0; d < s->n; d++) score[d] += weight * s->spread[j * s->n + d];
    }
    for (int64_t d = 0; d < s->n; d++) {
        const double middle = (s->lower[d] + s->upper[d]) / 2, gain = score[d] * (s->upper[d] - s->lower[d]);
        if (s->lower[d] < middle && middle < s->upper[d] && gain > best) best = gain, chosen = d;
    }
    return chosen;
}

static double dot(const double *a, const double *b, int64_t length) {
    double sum[4] = {0};
    for (int64_t k = 0; k < length; k += 4)
        for (int i = 0; i < 4; i++) sum[i] += a[k + i] * b[k + i];
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

/* Write the form without the neurons that have become linear. */
static Form eliminate(const Step *s, int64_t offset) {
    const Boxes *b = s->boxes;
    const Form *old = &s->form;
    const int64_t n = s->n, head = 1 + n;
    int64_t *kept = s->kept, *gone = kept + old->neurons, *number = s->offsets, count = 0, gone_count = 0;
    for (int64_t j = 0; j < old->neurons; j++) {
        if (is_linear(s, j)) number[j] = -1, gone[gone_count++] = j;
        else number[j] = count, kept[count++] = j;
    }
    b->arena[offset] = count;
    const Form new = form_at(b, offset);
    memcpy(new.lower, s->lower, (2 * n + b->disjuncts) * sizeof(double));
    double *sizes = s->sizes, *out = (double *)(new.equations + count + b->checks), *restrict row = s->row;
    sizes[0] = 1;
    for (int64_t d = 0; d < n; d++) sizes[1 + d] = MAX(fabs(s->lower[d]), fabs(s->upper[d]));
    for (int64_t i = 0; i < count; i++) {
        const Equation *e = old->equations + kept[i];
        const double l = s->z_lower[kept[i]], u = s->z_upper[kept[i]];
        if (has_phases(e->kind)) sizes[head + i] = MAX(u, -fabs(e->parameter) * l);
        else WITH_ROW(f, (int)e->kind, {
            const Arc arc = arc_of(f, e->parameter, l, u);
            sizes[head + i] = size_of(&arc);
        })
    }
    int64_t reach = 0, gone_reach = 0;
    for (int64_t i = 0; i < count + b->checks; i++) {
        const int64_t source = i < count ? kept[i] : old->neurons + i - count;
        Equation e = old->equations[source];
        while (reach < count && kept[reach] < e.reach) reach++;
        while (gone_reach < gone_count && gone[gone_reach] < e.reach) gone_reach++;
        const int64_t length = PADDED(head + reach);
        memcpy(row, coefficients(old, source), PADDED(head + (int64_t)e.reach) * sizeof(double));
        for (int64_t g = i < count || s->needed[i - count] ? gone_reach : 0; g--;) {
            const int64_t j = gone[g], stop = PADDED(head + (int64_t)old->equations[j].reach);
            const double mu = row[head + j] * s->lines[j].low_slope, *restrict weights = coefficients(old, j);
            if (mu == 0) continue;
            for (int64_t k = 0; k < stop; k += 4)
                for (int q = 0; q < 4; q++) row[k + q] += mu * weights[k + q];
            e.error += fabs(mu) * old->equations[j].error;
        }
        for (int64_t k = 0; k < head; k++) out[k] = row[k];
        for (int64_t k = 0; k < reach; k++) out[head + k] = row[head + kept[k]];
        for (int64_t k = head + reach; k < length; k++) out[k] = 0;
        for (int64_t k = 0; k < length; k++) row[k] = fabs(out[k]);
        const double terms = dot(row, sizes, length);
        if (i < count) e.lower = s->z_lower[source], e.upper = s->z_upper[source];
        if (e.partner >= 0) e.partner = number[(int64_t)e.partner], e.below = s->below[source], e.above = s->above[source];
        e.error += b->rounding * (e.error + 2 * terms + (i < count ? MAX(-e.lower, e.upper) : 0)) + UNDERFLOW;
        e.reach = reach, e.at = out - new.base;
        new.equations[i] = e;
        out += length;
    }
    new.header->size = out - new.base;
    const int fresh = old->neurons > b->few || old->base == b->arena;
    new.header->origin = fresh ? offset : old->header->origin;
    new.header->visits = 0;
    return new;
}

/* By how much the property is missed at the point in values[1..n]. */
static double excess_at(const Boxes *b, const Form *f, double *values) {
    const int64_t head = 1 + b->inputs;
    double least = INFINITY;
    values[0] = 1;
    memset(values + head, 0, (f->neurons + 4) * sizeof(double));
    for (int64_t j = 0; j < f->neurons; j++) {
        const Equation *e = f->equations + j;
        const double z = dot(coefficients(f, j), values, PADDED(head + (int64_t)e->reach));
        values[head + j] = has_phases(e->kind) ? relu(z, e->parameter) : activation_of(e)->value(z, e->parameter);
    }
    for (int64_t d = 0; d < b->disjuncts; d++) {
        if (!f->alive[d]) continue;
        double most = -INFINITY;
        for (int64_t m = b->member_start[d]; m < b->member_start[d + 1]; m++) {
            const int64_t k = b->members[m];
            const double excess = dot(coefficients(f, f->neurons + k), values, PADDED(head + f->neurons)) - b->allowance[k];
            most = excess == excess ? MAX(excess, most) : INFINITY;
        }
        least = MIN(most, least);
    }
    return least;
}

/* Try the centre and the guiding plane's lowest corner in turn. True for a witness better than any before. */
static int probe(const Step *s, const Form *f, const double *guide) {
    Boxes *b = s->boxes;
    double *values = s->row;
    for (int64_t d = 0; d < s->n; d++)
        values[1 + d] = b->visited % 2 ? (s->lower[d] + s->upper[d]) / 2 : guide[1 + d] > 0 ? s->lower[d] : s->upper[d];
    const double excess = excess_at(b, f, values);
    if (!(excess < b->best)) return 0;
    b->best = excess;
    memcpy(b->point, values + 1, s->n * sizeof(double));
    return excess <= 0;
}

/* Give up the box of this form, and with it all the boxes on the stack that came from it. */
static int give_up(Boxes *b, int64_t offset) {
    const int64_t stride = 2 + 2 * b->inputs;
    memcpy(b->stuck, form_at(b, offset).lower, 2 * b->inputs * sizeof(double));
    b->stuck_number = form_at(b, offset).header->number;
    while (b->top && b->stack[(b->top - 1) * stride] >= offset) b->top--;
    return STUCK;
}

/* Of the box that has just left the stack. An input of -1 says that it is closed. */
static int log_visit(Boxes *b, int64_t input, double cut) {
    if (b->log) memcpy(b->log + 3 * b->logged++, (double[]){b->numbers[b->top], input, cut}, 3 * sizeof(double));
    return PAUSED;
}

/* Drop the disjuncts that a box's floors refute. A form has no such disjunct, unless it is the first. */
static void drop_refuted(const Step *s, const double *floors) {
    const Boxes *b = s->boxes;
    for (int64_t d = 0; d < b->disjuncts; d++)
        for (int64_t m = b->member_start[d]; m < b->member_start[d + 1]; m++)
            if (floors[b->members[m]] > 0) s->alive[d] = 0;
}

static int visit(Step *s) {
    Boxes *b = s->boxes;
    const int64_t n = s->n, stride = 2 + 2 * n;
    double *entry = b->stack + --b->top * stride; /* its form, its share of the search, its corners */
    double *floors = b->stack + b->stack_size * stride + b->top * b->checks;
    s->form = form_at(b, entry[0]);
    const int64_t offset = entry[0] + s->form.header->size;
    memcpy(s->lower, entry + 2, 2 * n * sizeof(double));
    memcpy(s->alive, s->form.alive, b->disjuncts * sizeof(double));
    if (entry[0] == 0) drop_refuted(s, floors);
    b->visited++;
    if (!bound_neurons(s)) return log_visit(b, -1, 0);
    bound_checks(s);
    if (!clip_box(s)) return log_visit(b, -1, 0);
    if (offset + s->form.header->size > b->arena_size) {
        memcpy(b->stuck, s->lower, 2 * n * sizeof(double));
        b->stuck_number = b->numbers[b->top];
        return STUCK;
    }
    const double *guide = guiding_plane(s);
    const int64_t input = choose_input(s, guide);
    const Form form = eliminate(s, offset);
    form.header->number = b->numbers[b->top];
    const int found = probe(s, &form, guide);
    Header *origin = form_at(b, form.header->origin).header;
    if (++origin->visits > b->most_visits || input < 0 || b->top + 2 > b->stack_size) return give_up(b, form.header->origin);
    entry[0] = offset, entry[1] /= 2;
    memcpy(entry + 2, s->lower, 2 * n * sizeof(double));
    memcpy(entry + stride, entry, stride * sizeof(double));
    for (int64_t k = 0; k < b->checks; k++) floors[k] = floors[b->checks + k] = s->needed[k] ? MAX(s->least[k], floors[k]) : INFINITY;
    double *low = guide[1 + input] > 0 ? entry + stride : entry, *high = low == entry ? entry + stride : entry;
    low[2 + n + input] = high[2 + input] = (s->lower[input] + s->upper[input]) / 2;
    log_visit(b, input, high[2 + input]);
    b->numbers[b->top + (low != entry)] = b->numbered, b->numbers[b->top + (low == entry)] = b->numbered + 1;
    b->top += 2, b->numbered += 2;
    return found ? FOUND : PAUSED;
}

/* Visit boxes until `work`, counted in coefficients read, is spent, or there is something to report. */
static int search(Boxes *b, int64_t work) {
    const int64_t n = b->inputs, neurons = b->arena[0], length = PADDED(1 + n + neurons) + 8;
    char *cursor = b->scratch;
    Step s = {b, n};
    s.lower = carve(&cursor, 8 * (2 * n + b->disjuncts)), s.upper = s.lower + n, s.alive = s.upper + n;
    s.z_lower = carve(&cursor, 8 * 6 * neurons), s.z_upper = s.z_lower + neurons, s.harm = s.z_upper + neurons;
    s.below = s.harm + neurons, s.above = s.below + neurons, s.gap = s.above + neurons;
    s.lines = carve(&cursor, neurons * sizeof(Lines));
    s.spread = carve(&cursor, 8 * neurons * n);
    s.planes = carve(&cursor, 8 * b->checks * (2 + n)), s.least = s.planes + b->checks * (1 + n);
    s.row = carve(&cursor, 8 * 2 * length), s.sizes = s.row + length;
    s.corners = carve(&cursor, 8 * 4 * n);
    s.differences = carve(&cursor, 8 * WIDTH / 2 * length);
    s.kept = carve(&cursor, 8 * (4 * neurons + 1)), s.paired = s.kept + 2 * neurons, s.offsets = s.paired + neurons;
    s.needed = carve(&cursor, b->checks);
    s.lam = carve(&cursor, 3 * length * sizeof(Vector64)), s.mu = s.lam + length, s.lent = s.mu + length;
    while (b->top) {
        const int status = visit(&s);
        if (status != PAUSED || b->logged == b->log_size || (work -= s.form.header->size * (8 + s.form.neurons)) < 0) return status;
    }
    return EXHAUSTED;
}
