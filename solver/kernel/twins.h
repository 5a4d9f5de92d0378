/* Bound a twin through its partner, in a backward pass. twins.py explains it. Included once for each REAL. */

/* Before the layer's own rules: move each twin's coefficient to its partner, in the lanes that pair the two. */
static void NAME(lend)(const Plan *plan, const Schedule *s, int64_t layer, Pairing *pairings, NAME(Row) *values,
                       REAL *restrict bound) {
    EACH(j, s->neurons[layer]) {
        const int64_t i = plan->partner[j];
        if (i < 0 || !s->live[i]) continue;
        const Lines line = plan->twin_lines[j];
        Pairing *restrict own = pairings + j, *restrict other = pairings + i;
        for (int l = 0; l < LANES; l++) {
            const REAL lam = own->lam[l] = own->paired[l] ? values[j][l] : 0;
            const REAL mu = lam * (REAL)(lam > 0 ? line.low_slope : line.high_slope);
            bound[l] += lam * (REAL)(lam > 0 ? line.low_offset : line.high_offset);
            values[j][l] -= lam, values[i][l] += lam;
            own->mu[l] += mu, other->mu[l] -= mu;
        }
    }
}

/* After them: add the multipliers that the pairs have put on the layer's equations. */
static void NAME(repay)(const Plan *plan, const Schedule *s, int64_t layer, Pairing *pairings, NAME(Row) *values,
                        REAL *restrict bound, int with_margin) {
    EACH(i, s->neurons[layer]) {
        const REAL bias = plan->bias[i], error = with_margin ? plan->error[i] : 0;
        for (int l = 0; l < LANES; l++) {
            const REAL mu = pairings[i].mu[l];
            bound[l] += mu * bias - (mu < 0 ? -mu : mu) * error;
            values[i][l] += mu, pairings[i].mu[l] = 0;
        }
    }
}
