/* One backward pass in float64 from the plan's own bounds, with nothing to optimise. crown.py is the reference. */

static inline int is_unstable(const Plan *plan, int64_t i, double l, double u) {
    return !has_phases(plan->kind[i]) || (l < 0 && u > 0 && plan->parameter[i] != 1);
}

static void schedule_crown(const Plan *plan, Schedule *s, const Crown *c, const int64_t *item, Pairing *pairings) {
    clear_schedule(plan, s);
    for (int l = 0; l < LANES; l++) s->live[c->target[item[l]]] = s->live[c->less[item[l]] < 0 ? plan->size : c->less[item[l]]] = 1;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        int aimed_at = 0;
        for (int l = 0; l < LANES; l++)
            aimed_at |= (start <= c->target[item[l]] && c->target[item[l]] < stop) | (start <= c->less[item[l]] && c->less[item[l]] < stop);
        if (!c->rows) wake_partners(plan, s, layer);
        EACH_SET(i, s->live, start, stop) {
            const double l = plan->lower[i], u = plan->upper[i];
            if (!aimed_at && has_phases(plan->kind[i]) && plan->parameter[i] == 0 && u <= 0) {
                s->live[i] = 0;
                continue;
            }
            enlist(s, i, c->rows && !aimed_at && is_unstable(plan, i, l, u));
            const int64_t k = plan->partner ? plan->partner[i] : -1;
            if (k >= 0) memset(pairings[i].paired, plan->twin_gap[i] < pairing_limit(plan->kind[i], l, u) && is_unstable(plan, k, plan->lower[k], plan->upper[k]), LANES);
        }
        wake_sources(plan, s, layer);
    }
    finish_schedule(plan, s);
}

/* Turn an unstable neuron's lam into its mu, and add the least of its term. */
static inline void relax_row(const Plan *plan, int64_t i, double *restrict row, double *restrict bound) {
    const double l = plan->lower[i], u = plan->upper[i], slope = plan->parameter[i];
    const Lines line = lines_of(plan->kind[i], slope, l, u);
    for (int k = 0; k < LANES; k++) {
        const double lam = row[k];
        bound[k] += lam * (lam > 0 ? line.low_offset : line.high_offset);
        row[k] = lam * (lam > 0 ? line.low_slope : line.high_slope);
    }
}

static void crown_group(const Plan *plan, Schedule *s, const Crown *c, int64_t first, Row64 *values, Pairing *pairings) {
    const int lanes = MIN(LANES, c->count - first), paired = plan->partner && !c->rows;
    int64_t item[LANES];
    double total[LANES], margin[LANES];
    for (int l = 0; l < LANES; l++) item[l] = MIN(first + l, c->count - 1), total[l] = 0, margin[l] = UNDERFLOW;
    schedule_crown(plan, s, c, item, pairings);
    clear_rows(s, values, sizeof(Row64));
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        if (paired) lend64(plan, s, layer, pairings, values, total);
        EACH(i, s->neurons[layer]) {
            double *restrict row = values[i];
            const double bias = plan->bias[i], error = plan->error[i], fixed = fixed_slope(plan, i);
            if (!is_unstable(plan, i, plan->lower[i], plan->upper[i]))
                for (int l = 0; l < LANES; l++) row[l] *= fixed;
            else if (!c->rows) relax_row(plan, i, row, total);
            else {
                for (int l = 0; l < lanes; l++) c->rows[item[l] * c->width + c->column[i]] = row[l];
                memset(row, 0, sizeof(Row64));
            }
            for (int l = 0; l < LANES; l++) total[l] += row[l] * bias, margin[l] += fabs(row[l]) * error;
        }
        if (paired) repay64(plan, s, layer, pairings, values, total, 1);
        for (int l = 0; l < LANES; l++)
            for (int side = 0; side < 2; side++) {
                const int64_t i = (side ? c->less : c->target)[item[l]];
                const double sign = side ? -c->sign[item[l]] : c->sign[item[l]];
                if (start <= i && i < stop) values[i][l] += sign, total[l] += sign * plan->bias[i], margin[l] += plan->error[i];
            }
        multiply64(s, layer, plan->weights, 1, values);
    }
    if (plan->norm && !c->rows) least_on_ball(plan, s->neurons[-1], values, ROUGH_GAP, total);
    else EACH(i, s->neurons[-1]) {
        const double lower = plan->lower[i], upper = plan->upper[i];
        if (c->rows)
            for (int l = 0; l < lanes; l++) c->rows[item[l] * c->width + 1 + i] = values[i][l];
        else
            for (int l = 0; l < LANES; l++) total[l] += values[i][l] * (values[i][l] > 0 ? lower : upper);
    }
    for (int l = 0; l < lanes; l++)
        if (c->rows) c->rows[item[l] * c->width] = total[l], c->result[item[l]] = margin[l];
        else c->result[item[l]] = isfinite(total[l] - margin[l]) ? total[l] - margin[l] : -INFINITY;
}

static void crown(const Plan *plan, const Crown *c) {
    char *cursor = plan->scratch;
    Schedule s = carve_schedule(plan, &cursor);
    Pairing *pairings = carve_pairings(plan, &cursor);
    Row64 *values = carve(&cursor, plan->size * sizeof(Row64));
    for (int64_t first = 0; first < c->count; first += LANES) crown_group(plan, &s, c, first, values, pairings);
}
