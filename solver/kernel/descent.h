/* Signed gradient descent on the inputs, towards a witness. descent.py is the reference. */

static inline float anchor_of(const Plan *plan, int64_t i) { return MIN(MAX(plan->centre[i], plan->lower[i]), plan->upper[i]); }

/* Evaluate the network at the rows of the inputs, and keep each activation's derivative. */
static void evaluate(const Plan *plan, const Schedule *s, Row32 *values, Row32 *derivatives) {
    for (int64_t layer = 0; layer < plan->layers; layer++) {
        const int64_t start = plan->layer_start[layer], stop = plan->layer_start[layer + 1];
        for (int64_t i = start; i < stop; i++)
            for (int l = 0; l < LANES; l++) values[i][l] = plan->bias[i];
        multiply32(s, layer, plan->weights32, 0, values);
        for (int64_t i = start; i < stop; i++) {
            float *restrict row = values[i], *restrict derivative = derivatives[i];
            const float parameter = plan->parameter[i];
            if (has_phases(plan->kind[i]))
                for (int l = 0; l < LANES; l++) row[l] *= derivative[l] = row[l] >= 0 ? 1 : parameter;
            else WITH_ROW(f, plan->kind[i], {
                for (int l = 0; l < LANES; l++) {
                    const double z = row[l];
                    derivative[l] = f->derivative(z, parameter), row[l] = f->value(z, parameter);
                }
            })
        }
    }
}

/* Leave in the rows of the inputs the gradient of each lane's `worst` neuron. */
static void differentiate(const Plan *plan, const Schedule *s, const int64_t *worst, Row32 *values,
                          Row32 *derivatives) {
    memset(values, 0, plan->size * sizeof(Row32));
    for (int l = 0; l < LANES; l++) values[worst[l]][l] = 1;
    for (int64_t layer = plan->layers - 1; layer >= 0; layer--) {
        for (int64_t i = plan->layer_start[layer]; i < plan->layer_start[layer + 1]; i++)
            for (int l = 0; l < LANES; l++) values[i][l] *= derivatives[i][l];
        multiply32(s, layer, plan->weights32, 1, values);
    }
}

/* `Ball.pulled`: move each lane's point towards the box's nearest to the centre, until it lies in the ball. */
static void pull_into_ball(const Plan *plan, Row32 *x) {
    float far[LANES] = {0}, share[LANES], near = 0;
    const int squared = plan->norm == 2;
    for (int64_t i = 0; i < plan->inputs; i++) {
        const float centre = plan->centre[i], weight = plan->ball_weights[i], least = weight * (anchor_of(plan, i) - centre);
        near += squared ? least * least : fabsf(least);
        EACH_LANE(l) {
            const float y = weight * (x[i][l] - centre);
            far[l] += squared ? y * y : fabsf(y);
        }
    }
    near = squared ? sqrtf(near) : near;
    for (int l = 0; l < LANES; l++) {
        const float most = MAX(plan->radius - near, 0), beyond = (squared ? sqrtf(far[l]) : far[l]) - near;
        share[l] = beyond > most ? most / beyond : 1;
    }
    for (int64_t i = 0; i < plan->inputs; i++) {
        const float anchor = anchor_of(plan, i);
        if (plan->axes[i] > 0) EACH_LANE(l) x[i][l] = anchor + share[l] * (x[i][l] - anchor);
    }
}

/* `values` holds the gradients, and is overwritten. */
static void step_in_ball(const Plan *plan, List inputs, float rate, Row32 *values, Row32 *momentum, Row32 *x) {
    float least[LANES] = {0};
    for (int64_t i = 0; i < plan->inputs; i++)
        EACH_LANE(l) values[i][l] = momentum[i][l] = MOMENTUM * momentum[i][l] + (values[i][l] - values[i][l] == 0 ? values[i][l] : 0);
    minimise_on_ball(plan, inputs, values, 30 * ROUGH_GAP, least);
    for (int64_t i = 0; i < plan->inputs; i++) {
        const float lower = plan->lower[i], upper = plan->upper[i];
        const float from = plan->axes[i] > 0 ? anchor_of(plan, i) : lower / 2 + upper / 2;
        EACH_LANE(l) {
            const float moved = x[i][l] + (momentum[i][l] != 0 ? 4 * rate * (values[i][l] - from) : 0);
            const float above = MAX(moved, lower);
            x[i][l] = MIN(above, upper);
        }
    }
    pull_into_ball(plan, x);
}

static void descend(const Plan *plan, const Descent *d) {
    char *cursor = plan->scratch;
    const Schedule s = whole_schedule(plan, &cursor);
    carve_pairings(plan, &cursor);
    const int64_t inputs = plan->inputs, first_check = plan->size - plan->checks;
    Row32 *values = carve(&cursor, plan->size * sizeof(Row32)), *derivatives = carve(&cursor, plan->size * sizeof(Row32));
    Row32 *x = carve(&cursor, inputs * sizeof(Row32)), *best = carve(&cursor, inputs * sizeof(Row32));
    Row32 *momentum = carve(&cursor, inputs * sizeof(Row32));
    for (int64_t first = 0; first < d->count; first += LANES) {
        int64_t item[LANES], worst[LANES];
        float least[LANES], excess[LANES], rate = d->rate;
        memset(momentum, 0, inputs * sizeof(Row32));
        for (int l = 0; l < LANES; l++) {
            item[l] = MIN(first + l, d->count - 1);
            least[l] = INFINITY;
            for (int64_t i = 0; i < inputs; i++) best[i][l] = x[i][l] = d->point[item[l] * inputs + i];
        }
        if (plan->norm) pull_into_ball(plan, x);
        for (int64_t step = 0;; step++, rate *= d->decay) {
            memcpy(values, x, inputs * sizeof(Row32));
            evaluate(plan, &s, values, derivatives);
            for (int l = 0; l < LANES; l++) {
                excess[l] = -INFINITY, worst[l] = first_check;
                for (int64_t k = 0; k < plan->checks; k++)
                    if (d->members[item[l] * plan->checks + k] && !(values[first_check + k][l] <= excess[l]))
                        excess[l] = MIN(values[worst[l] = first_check + k][l], INFINITY); /* NaN is no witness */
            }
            for (int64_t i = 0; i < inputs; i++)
                for (int l = 0; l < LANES; l++) {
                    const float now = x[i][l], before = best[i][l];
                    best[i][l] = excess[l] < least[l] ? now : before;
                }
            int done = step == d->steps;
            for (int l = 0; l < LANES; l++) done |= (least[l] = MIN(excess[l], least[l])) < d->enough;
            if (done) break;
            differentiate(plan, &s, worst, values, derivatives);
            if (plan->norm) step_in_ball(plan, s.neurons[-1], rate, values, momentum, x);
            else for (int64_t i = 0; i < inputs; i++) {
                const float lower = plan->lower[i], upper = plan->upper[i], stride = rate * (upper - lower);
                for (int l = 0; l < LANES; l++) {
                    const float gradient = values[i][l] - values[i][l] == 0 ? values[i][l] : 0;
                    const float pull = momentum[i][l] = MOMENTUM * momentum[i][l] + gradient;
                    const float moved = x[i][l] + (pull < 0 ? stride : 0) - (pull > 0 ? stride : 0);
                    const float above = MAX(moved, lower);
                    x[i][l] = MIN(above, upper);
                }
            }
        }
        for (int l = 0; l < LANES; l++) {
            d->excess[item[l]] = least[l];
            for (int64_t i = 0; i < inputs; i++) d->point[item[l] * inputs + i] = best[i][l];
        }
    }
}
