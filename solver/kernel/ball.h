/* The least of each lane's lam . x over the box and the ball. search/ball.py is the reference, and explains the
 * method. Included once for each REAL. Only `least_on_ball` has to be right for a proof to be. */

#ifndef BALL_STEPS
#define BALL_STEPS 30 /* as in ball.py */
#define TINY_NORM 0x1p-500
/* The share of the gain that a price may leave: where the bound is rough anyway, and where it may be the last. */
#define ROUGH_GAP 1e-3
#define FINE_GAP 1e-9

/* Names an input's bounds as offsets y from the centre, and the offset between them that is nearest to it. The
 * empty statement keeps GCC from fusing the loops of two inputs, which it then fails to vectorise. */
#define OFFSETS_OF(i) \
    __asm__ volatile("" ::: "memory"); \
    const REAL axis = plan->axes[i], low = plan->ball_weights[i] * (plan->lower[i] - plan->centre[i]), \
               high = plan->ball_weights[i] * (plan->upper[i] - plan->centre[i]), near = MIN(MAX(0, low), high)
#endif

typedef struct { /* in each lane: prices whose offsets lie outside and inside the ball, their mix; the best, and its bound */
    REAL far[LANES], near[LANES], share[LANES], best[LANES], least[LANES];
} NAME(Prices);

/* For the norm 2, the offset is the slope times this. */
INLINE REAL NAME(step_at)(REAL price) { return -(REAL)0.5 / (price + (REAL)(sizeof(REAL) == 4 ? 1e-30 : 1e-150)); }

INLINE REAL NAME(offset_at)(int norm, REAL slope, REAL price, REAL step, REAL low, REAL near, REAL high) {
    const REAL above = MAX(slope * step, low), flat = slope < -price ? high : near;
    return norm == 2 ? MIN(above, high) : slope > price ? low : flat;
}

INLINE void NAME(search_prices)(const Plan *plan, const int norm, List inputs, NAME(Row) *lam, REAL gap, NAME(Prices) *restrict p) {
    const REAL radius = MAX(plan->radius, 0), room = norm == 2 ? radius * radius : radius;
    REAL far_cost[LANES] = {0}, over[LANES] = {0}, near_cost[LANES] = {0}, under[LANES], start[LANES], *best = p->least;
    REAL price[LANES] = {0}, step[LANES], least_used = 0;
    EACH(i, inputs) { /* the box's corner, its nearest point, and the price if the box did not matter */
        OFFSETS_OF(i);
        least_used += norm == 2 ? near * near : MAX(near, -near);
        EACH_LANE(l) {
            const REAL slope = lam[i][l] * axis, flat = slope < 0 ? high : near, y = slope > 0 ? low : flat;
            const REAL size = MAX(slope, -slope), pull = y != near ? size : 0;
            far_cost[l] += slope * y, near_cost[l] += slope * near, over[l] += norm == 2 ? y * y : MAX(y, -y);
            price[l] = norm == 2 ? price[l] + pull * size : MAX(price[l], pull);
        }
    }
    for (int l = 0; l < LANES; l++) {
        over[l] -= room, under[l] = least_used - room, start[l] = near_cost[l], best[l] = far_cost[l];
        price[l] = norm == 2 ? sqrt(price[l]) / (2 * radius) : price[l] * (1 - gap / 4);
        p->far[l] = p->best[l] = 0, p->near[l] = INFINITY;
    }
    for (int round = 0;; round++) {
        int open[LANES], any = 0;
        for (int l = 0; l < LANES; l++) {
            p->share[l] = !(over[l] > 0) ? 1 : under[l] < 0 ? under[l] / (under[l] - over[l]) : 0;
            const REAL cost = near_cost[l] + p->share[l] * (far_cost[l] - near_cost[l]);
            const REAL miss = MIN(over[l], -under[l]), left = room - least_used; /* a smooth dual loses its square */
            const int smooth = norm == 2 && miss * miss < gap * left * left && round > 0;
            any |= open[l] = (miss > 0) & !smooth & (cost - best[l] > gap * (start[l] - cost));
            const REAL meeting = (near_cost[l] - far_cost[l]) / (over[l] - under[l]);
            price[l] = (p->far[l] < price[l]) & (price[l] < p->near[l]) ? price[l] : meeting;
            step[l] = NAME(step_at)(price[l]);
        }
        if (!any || round == BALL_STEPS) return;
        REAL cost[LANES] = {0}, used[LANES] = {0}, free[LANES] = {0};
        EACH(i, inputs) {
            OFFSETS_OF(i);
            EACH_LANE(l) {
                const REAL slope = lam[i][l] * axis, y = NAME(offset_at)(norm, slope, price[l], step[l], low, near, high);
                const REAL use = norm == 2 ? y * y : MAX(y, -y);
                cost[l] += slope * y, used[l] += use;
                if (norm == 2) free[l] += y * (y == slope * step[l] ? y : 0);
            }
        }
        for (int l = 0; l < LANES; l++) {
            const REAL excess = used[l] - room, dual = cost[l] + price[l] * excess;
            if (!open[l]) continue;
            if (dual > best[l]) best[l] = dual, p->best[l] = price[l];
            if (excess > 0) p->far[l] = price[l], far_cost[l] = cost[l], over[l] = excess;
            else p->near[l] = price[l], near_cost[l] = cost[l], under[l] = excess;
            /* Guesses that are quicker than tangents: Newton's, and one that brackets the few largest slopes. */
            if (norm == 2) price[l] *= sqrt(free[l] / (free[l] - excess));
            else if (p->far[l] == 0 && round < 4) price[l] *= (REAL)0.7;
        }
    }
}

#if IS_FLOAT
/* Replace lam by the minimising input, and add the least value to `bound`. */
INLINE void minimise_in_norm(const Plan *plan, const int norm, List inputs, Row32 *rows, float gap, float *restrict bound) {
    Prices32 p;
    float far_step[LANES], near_step[LANES];
    search_prices32(plan, norm, inputs, rows, gap, &p);
    for (int l = 0; l < LANES; l++) far_step[l] = step_at32(p.far[l]), near_step[l] = step_at32(p.near[l]), bound[l] += p.least[l];
    EACH(i, inputs) {
        OFFSETS_OF(i);
        const float centre = plan->centre[i], lower = plan->lower[i], upper = plan->upper[i];
        EACH_LANE(l) {
            const float lam = rows[i][l], corner = lam > 0 ? lower : upper;
            const float outside = offset_at32(norm, lam * axis, p.far[l], far_step[l], low, near, high);
            const float inside = offset_at32(norm, lam * axis, p.near[l], near_step[l], low, near, high);
            const float mixed = centre + axis * (inside + p.share[l] * (outside - inside));
            bound[l] += lam * (axis > 0 ? centre : corner), rows[i][l] = axis > 0 ? mixed : corner;
        }
    }
}

static void minimise_on_ball(const Plan *plan, List inputs, Row32 *rows, float gap, float *restrict bound) {
    if (plan->norm == 2) minimise_in_norm(plan, 2, inputs, rows, gap, bound);
    else minimise_in_norm(plan, 1, inputs, rows, gap, bound);
}
#else
/* `Ball.least`: add a certain lower bound to `bound`. */
INLINE void least_in_norm(const Plan *plan, const int norm, List inputs, Row64 *rows, double gap, double *restrict bound) {
    Prices64 p;
    double step[LANES], on_box[LANES] = {0}, total[LANES] = {0}, sizes[LANES] = {0}, dual[LANES] = {0};
    search_prices64(plan, norm, inputs, rows, gap, &p);
    for (int l = 0; l < LANES; l++) step[l] = step_at64(p.best[l]);
    EACH(i, inputs) {
        OFFSETS_OF(i);
        const double weight = plan->ball_weights[i], centre = plan->centre[i], lower = plan->lower[i], upper = plan->upper[i];
        const double size = MAX(-lower, upper);
        EACH_LANE(l) {
            const double lam = rows[i][l], slope = lam * axis, price = p.best[l];
            const double y = offset_at64(norm, slope, price, step[l], low, near, high), above = MAX(slope, -price);
            const double level = MIN(above, price), flat = y < 0 ? price : level, of_one = y > 0 ? -price : flat;
            const double k = norm == 2 ? -2 * price * y : of_one, m = k * weight, rest = lam - m;
            on_box[l] += lam * (lam > 0 ? lower : upper);
            total[l] += rest * (rest > 0 ? lower : upper) + m * centre;
            sizes[l] += fabs(lam) * size + fabs(m) * (size + fabs(centre));
            dual[l] = norm == 2 ? dual[l] + k * k : MAX(dual[l], fabs(k));
        }
    }
    for (int l = 0; l < LANES; l++) {
        const double reach = MAX(plan->radius, 0) * ((norm == 2 ? sqrt(dual[l]) : dual[l]) + TINY_NORM);
        const double on_both = total[l] - reach - plan->ball_rounding * (sizes[l] + reach);
        bound[l] += isfinite(on_both) && on_both > on_box[l] ? on_both : on_box[l];
    }
}

static void least_on_ball(const Plan *plan, List inputs, Row64 *rows, double gap, double *restrict bound) {
    if (plan->norm == 2) least_in_norm(plan, 2, inputs, rows, gap, bound);
    else least_in_norm(plan, 1, inputs, rows, gap, bound);
}
#endif
