/* Affine arithmetic, forwards, with a box in each lane. forward.py is the reference. */

enum { SLOPE, ADDED, SIZE, RADIUS, CENTRE, TERM }; /* each is a row for every neuron; TERM is the first symbol's */

#define ROW(part, i) rows[(part) * plan->size + (i)]

static void load_boxes(const Plan *plan, const Forward *job, int64_t first, Row64 *rows) {
    for (int64_t s = 0; s < job->symbols; s++) memset(ROW(TERM + s, 0), 0, plan->inputs * sizeof(Row64));
    for (int l = 0; l < LANES; l++) {
        const int64_t item = MIN(first + l, job->count - 1);
        const double *lower = job->boxes + 2 * item * plan->inputs, *upper = lower + plan->inputs;
        for (int64_t i = 0; i < plan->inputs; i++) {
            const double half = ROW(RADIUS, i)[l] = (upper[i] - lower[i]) / 2, size = ROW(SIZE, i)[l] = MAX(-lower[i], upper[i]);
            ROW(CENTRE, i)[l] = (lower[i] + upper[i]) / 2, ROW(ADDED, i)[l] = half + job->whole_rounding * size + UNDERFLOW;
        }
        for (int64_t s = 0; s < job->symbols; s++) {
            const int64_t i = job->widest[item * job->symbols + s];
            ROW(TERM + s, i)[l] = ROW(RADIUS, i)[l], ROW(RADIUS, i)[l] = 0;
        }
        for (int64_t i = 0; i < plan->inputs; i++) ROW(RADIUS, i)[l] += job->rounding[i] * ROW(SIZE, i)[l] + UNDERFLOW;
    }
}

/* Give one neuron's lower bounds, and turn its rows from z into its value. */
INLINE void relax_forward(const Plan *plan, const Forward *job, int64_t i, Row64 *rows, double *restrict lower) {
    double *restrict radius = ROW(RADIUS, i), *restrict centre = ROW(CENTRE, i), *restrict slope = ROW(SLOPE, i);
    double *restrict size = ROW(SIZE, i), *restrict added = ROW(ADDED, i);
    double upper[LANES], extent[LANES], offset[LANES], stray[LANES];
    const double parameter = plan->parameter[i], rounding = job->rounding[i], least = plan->lower[i], most = plan->upper[i];
    const double own = 4 * (rounding + OWN_ERROR), error = plan->error[i], whole_rounding = job->whole_rounding;
    for (int l = 0; l < LANES; l++) extent[l] = radius[l];
    for (int64_t s = 0; s < job->symbols; s++)
        for (int l = 0; l < LANES; l++) extent[l] += fabs(ROW(TERM + s, i)[l]);
    EACH_LANE(l) {
        const double margin = rounding * (fabs(centre[l]) + extent[l]);
        radius[l] += margin, extent[l] += margin;
        lower[l] = MAX(least, centre[l] - extent[l]), upper[l] = MIN(most, centre[l] + extent[l]);
        extent[l] += fabs(centre[l]);
    }
    int straddles = 0;
    for (int l = 0; l < LANES; l++) straddles |= (lower[l] < 0) & (upper[l] > 0);
    if (!has_phases(plan->kind[i])) WITH_ROW(f, plan->kind[i], for (int l = 0; l < LANES; l++) {
        const Arc arc = arc_of(f, parameter, lower[l], upper[l]);
        const double chord = slope[l] = chord_of(&arc), below = least_on(&arc, 1, chord), above = -least_on(&arc, -1, -chord);
        offset[l] = (below + above) / 2, stray[l] = (above - below) / 2 + own * (size_of(&arc) + fabs(chord) * extent[l]);
        if (f->defined && !f->defined(lower[l], upper[l], parameter)) stray[l] = NAN;
    })
    else if (parameter == 1 || !straddles)
        for (int l = 0; l < LANES; l++) slope[l] = lower[l] >= 0 ? 1 : parameter, offset[l] = stray[l] = 0;
    else
        EACH_LANE(l) {
            const double lo = lower[l], up = upper[l], chord = (up - parameter * lo) / (up - lo);
            const double at_lo = (parameter - chord) * lo, at_up = (1 - chord) * up;
            const double below = MIN(MIN(at_lo, at_up), 0), above = MAX(MAX(at_lo, at_up), 0);
            const double most_stray = (above - below) / 2 + own * (1 + fabs(parameter) + fabs(chord)) * extent[l];
            const int unstable = (lo < 0) & (up > 0);
            slope[l] = unstable ? chord : lo >= 0 ? 1 : parameter;
            offset[l] = unstable ? (below + above) / 2 : 0, stray[l] = unstable ? most_stray : 0;
        }
    EACH_LANE(l) {
        const double gain = fabs(slope[l]);
        centre[l] = slope[l] * centre[l] + offset[l], radius[l] = gain * radius[l] + stray[l];
        added[l] = gain * (error + whole_rounding * (size[l] + extent[l])) + stray[l];
        size[l] = gain * extent[l] + fabs(offset[l]) + stray[l];
    }
    for (int64_t s = 0; s < job->symbols; s++)
        EACH_LANE(l) ROW(TERM + s, i)[l] *= slope[l];
}

/* Mark the layer's neurons that follow from a symbol, and list the tiles that write to them. The others have no
 * terms, and a radius that is only rounding, so the backward pass may stop at them. */
static void follow_symbols(const Schedule *all, Schedule *part, int64_t layer) {
    const Tile *first = all->tiles + all->layer_tile[layer], *stop = all->tiles + all->layer_tile[layer + 1];
    int64_t count = part->layer_tile[layer];
    for (const Tile *t = first; t < stop; t++) {
        int reads = 0;
        for (int64_t j = 0; j < t->width; j++) reads |= part->live[t->cols[j].neuron];
        for (int64_t r = 0; reads && r < t->height; r++) part->live[t->rows[r].neuron] = 1;
    }
    for (const Tile *t = first; t < stop; t++) {
        int writes = 0;
        for (int64_t r = 0; r < t->height; r++) writes |= part->live[t->rows[r].neuron];
        if (writes) part->tiles[count++] = *t;
    }
    part->layer_tile[layer + 1] = count;
}

/* How far below its centre one check can lie. The radii make room for lam. */
static void weigh_backwards(const Plan *plan, const Schedule *s, int64_t check, Row64 *rows, double *restrict total) {
    Row64 *lam = &ROW(RADIUS, 0);
    memset(lam, 0, plan->size * sizeof(Row64));
    for (int l = 0; l < LANES; l++) lam[check][l] = 1, total[l] = 0;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        for (int64_t i = plan->layer_start[layer]; i < plan->layer_start[layer + 1]; i++)
            for (int l = 0; l < LANES; l++) total[l] += fabs(lam[i][l]) * ROW(ADDED, i)[l], lam[i][l] *= s->live[i] ? ROW(SLOPE, i)[l] : 0;
        multiply64(s, layer, plan->weights, 1, lam);
    }
    for (int64_t i = 0; i < plan->inputs; i++)
        for (int l = 0; l < LANES; l++) total[l] += fabs(lam[i][l]) * ROW(ADDED, i)[l];
}

static void forward_bounds(const Plan *plan, const Forward *job) {
    char *cursor = plan->scratch, *room = (char *)job->rows;
    const Schedule s = whole_schedule(plan, &cursor);
    Schedule part = {.live = carve(&room, plan->size), .layer_tile = carve(&room, 8 * (plan->layers + 1))};
    part.tiles = carve(&room, plan->places * sizeof(Tile)), part.layer_tile[0] = 0;
    Row64 *rows = carve(&room, 0);
    const int64_t checks = plan->checks, first_check = plan->size - checks;
    for (int64_t first = 0; first < job->count; first += LANES) {
        const int lanes = MIN(LANES, job->count - first);
        double *result = job->result + first * checks, lower[LANES], total[LANES], pole[LANES] = {0}; /* NaN after one */
        load_boxes(plan, job, first, rows);
        memset(part.live, !job->symbols, plan->size); /* without any, rounding is all there is to weigh */
        for (int64_t i = 0; i < plan->inputs; i++)
            for (int l = 0; l < LANES; l++) part.live[i] |= ROW(ADDED, i)[l] > 2 * job->whole_rounding * ROW(SIZE, i)[l] + 2 * UNDERFLOW;
        for (int64_t k = 0; k < lanes * job->symbols; k++) part.live[job->widest[first * job->symbols + k]] = 1;
        for (int64_t layer = 0; layer < plan->layers; layer++) {
            const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
            follow_symbols(&s, &part, layer);
            for (int64_t row = SIZE; row < TERM + job->symbols; row++) {
                for (int64_t i = start; i < stop; i++)
                    for (int l = 0; l < LANES; l++) ROW(row, i)[l] = row == RADIUS ? plan->error[i] : row == CENTRE ? plan->bias[i] : 0;
                const Schedule *tiles = row == RADIUS || row == CENTRE ? &s : &part;
                if (row != SIZE || job->backwards) multiply64(tiles, layer, row < CENTRE ? job->sizes : plan->weights, 0, &ROW(row, 0));
            }
            for (int64_t i = start; i < stop; i++) {
                relax_forward(plan, job, i, rows, lower);
                if (!part.live[i]) memcpy(ROW(ADDED, i), ROW(RADIUS, i), sizeof(Row64));
                for (int l = 0; l < LANES; l++) pole[l] += 0 * ROW(RADIUS, i)[l];
                for (int l = 0; i >= first_check && l < lanes; l++) {
                    result[l * checks + i - first_check] = isfinite(lower[l] + pole[l]) ? lower[l] : -INFINITY;
                    result[(job->count + l) * checks + i - first_check] = ROW(CENTRE, i)[l];
                }
            }
        }
        for (int64_t k = 0; job->backwards && k < checks; k++) {
            weigh_backwards(plan, &part, first_check + k, rows, total);
            for (int l = 0; l < lanes; l++) {
                const double least = ROW(CENTRE, first_check + k)[l] - total[l] * (1 + job->whole_rounding) - UNDERFLOW;
                if (isfinite(least + pole[l])) result[l * checks + k] = MAX(least, result[l * checks + k]);
            }
        }
    }
}
