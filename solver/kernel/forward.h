/* Affine arithmetic, forwards, with a box in each lane. forward.py is the reference.
 * The rows are `size` radii, as many centres, and as many terms for each symbol. */

static void load_boxes(const Plan *plan, const Forward *job, int64_t first, Row64 *radius) {
    Row64 *centre = radius + plan->size;
    for (int64_t s = 1; s <= job->symbols; s++) memset(centre + s * plan->size, 0, plan->inputs * sizeof(Row64));
    for (int l = 0; l < LANES; l++) {
        const int64_t item = MIN(first + l, job->count - 1);
        const double *lower = job->boxes + 2 * item * plan->inputs, *upper = lower + plan->inputs;
        for (int64_t i = 0; i < plan->inputs; i++) centre[i][l] = (lower[i] + upper[i]) / 2, radius[i][l] = (upper[i] - lower[i]) / 2;
        for (int64_t s = 1; s <= job->symbols; s++) {
            const int64_t i = job->widest[item * job->symbols + s - 1];
            centre[s * plan->size + i][l] = radius[i][l], radius[i][l] = 0;
        }
        for (int64_t i = 0; i < plan->inputs; i++) radius[i][l] += 2 * job->rounding[i] * MAX(-lower[i], upper[i]) + UNDERFLOW;
    }
}

/* Give one neuron's bounds, and turn its rows from z into its value. */
INLINE void relax_forward(const Plan *plan, const Forward *job, int64_t i, Row64 *rows, double *restrict lower) {
    double *restrict radius = rows[i], *restrict centre = rows[plan->size + i];
    double upper[LANES], extent[LANES], slope[LANES];
    const double parameter = plan->parameter[i], rounding = job->rounding[i], least = plan->lower[i], most = plan->upper[i];
    for (int l = 0; l < LANES; l++) extent[l] = radius[l];
    for (int64_t s = 2; s < 2 + job->symbols; s++)
        for (int l = 0; l < LANES; l++) extent[l] += fabs(rows[s * plan->size + i][l]);
    for (int l = 0; l < LANES; l++) {
        const double margin = 2 * rounding * (fabs(centre[l]) + extent[l]);
        radius[l] += margin, extent[l] += margin;
        lower[l] = MAX(least, centre[l] - extent[l]), upper[l] = MIN(most, centre[l] + extent[l]);
        extent[l] += fabs(centre[l]);
    }
    if (has_phases(plan->kind[i]) && parameter == 1) return;
    if (has_phases(plan->kind[i]))
        for (int l = 0; l < LANES; l++) {
            const double lo = lower[l], up = upper[l], chord = (up - parameter * lo) / (up - lo);
            const double at_lo = (parameter - chord) * lo, at_up = (1 - chord) * up;
            const double below = MIN(MIN(at_lo, at_up), 0), above = MAX(MAX(at_lo, at_up), 0);
            const double stray = (above - below) / 2 + 4 * rounding * (1 + fabs(parameter) + fabs(chord)) * extent[l];
            const int unstable = (lo < 0) & (up > 0);
            slope[l] = unstable ? chord : lo >= 0 ? 1 : parameter;
            centre[l] = slope[l] * centre[l] + (unstable ? (below + above) / 2 : 0);
            radius[l] = fabs(slope[l]) * radius[l] + (unstable ? stray : 0);
        }
    else WITH_ROW(f, plan->kind[i], for (int l = 0; l < LANES; l++) {
        const Arc arc = arc_of(f, parameter, lower[l], upper[l]);
        const double chord = slope[l] = chord_of(&arc), below = least_on(&arc, 1, chord), above = -least_on(&arc, -1, -chord);
        centre[l] = chord * centre[l] + (below + above) / 2;
        radius[l] = fabs(chord) * radius[l] + (above - below) / 2 + 4 * rounding * (size_of(&arc) + fabs(chord) * extent[l]);
        if (f->defined && !f->defined(lower[l], upper[l], parameter)) radius[l] = NAN;
    })
    for (int64_t s = 2; s < 2 + job->symbols; s++)
        for (int l = 0; l < LANES; l++) rows[s * plan->size + i][l] *= slope[l];
}

static void forward_bounds(const Plan *plan, const Forward *job) {
    char *cursor = plan->scratch, *room = (char *)job->rows;
    const Schedule s = whole_schedule(plan, &cursor);
    Row64 *rows = carve(&room, 0);
    const int64_t size = plan->size, first_check = size - plan->checks;
    for (int64_t first = 0; first < job->count; first += LANES) {
        load_boxes(plan, job, first, rows);
        for (int64_t layer = 0; layer < plan->layers; layer++) {
            const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
            for (int64_t r = 0; r < 2 + job->symbols; r++) {
                for (int64_t i = start; i < stop; i++)
                    for (int l = 0; l < LANES; l++) rows[r * size + i][l] = r == 0 ? plan->error[i] : r == 1 ? plan->bias[i] : 0;
                multiply64(&s, layer, r ? plan->weights : job->sizes, 0, rows + r * size);
            }
            for (int64_t i = start; i < stop; i++) {
                double lower[LANES];
                relax_forward(plan, job, i, rows, lower);
                for (int l = 0; i >= first_check && l < MIN(LANES, job->count - first); l++) {
                    double *result = job->result + (first + l) * plan->checks + i - first_check;
                    result[0] = isfinite(lower[l] + rows[i][l]) ? lower[l] : -INFINITY;
                    result[job->count * plan->checks] = rows[size + i][l];
                }
            }
        }
    }
}
