/* One neuron between its bounds, and the lines that relax it. The loops treat ReLUs, which have phases, a vector
 * at a time, and reach every other activation through its row of table.h. */

static inline int has_phases(int64_t kind) { return kind == 0; }

typedef struct {
    const Activation *f;
    double parameter, lower, upper, at_lower, at_upper;
} Arc;

INLINE Arc arc_of(const Activation *f, double parameter, double lower, double upper) {
    if (f->side) return (Arc){f, parameter, lower, upper, f->side(lower, 1), f->side(upper, 0)};
    return (Arc){f, parameter, lower, upper, f->value(lower, parameter), f->value(upper, parameter)};
}

INLINE double chord_of(const Arc *a) { return (a->at_upper - a->at_lower) / (a->upper - a->lower + 1e-300); }

/* `Activations.size`. No activation is larger within an interval than at its ends, or than its `least_size`. */
INLINE double size_of(const Arc *a) { return MAX(MAX(fabs(a->at_lower), fabs(a->at_upper)), a->f->least_size); }

/* The least of lam * f(z) - mu * z on the arc. NaN anywhere gives NaN. */
INLINE double least_on(const Arc *a, double lam, double mu) {
    const double at_lower = lam * a->at_lower - mu * a->lower, at_upper = lam * a->at_upper - mu * a->upper;
    return lesser(lesser(at_lower, at_upper), a->f->least_within(a->f, lam, mu, a->lower, a->upper, a->parameter));
}

/* Of two slopes, the line below sign * f that is higher in the middle. */
INLINE void best_line(const Arc *arc, double sign, const double slopes[2], double *slope, double *offset) {
    const double middle = (arc->lower + arc->upper) / 2;
    double offsets[2];
    for (int i = 0; i < 2; i++) offsets[i] = least_on(arc, sign, sign * slopes[i]);
    const int second = sign * slopes[1] * middle + offsets[1] > sign * slopes[0] * middle + offsets[0];
    *slope = slopes[second], *offset = sign * offsets[second];
}

/* `Activations.lines`. */
static inline Lines lines_of(int64_t kind, double parameter, double l, double u) {
    if (!has_phases(kind)) WITH_ROW(f, kind, {
        const Arc arc = arc_of(f, parameter, l, u);
        const double slopes[2] = {chord_of(&arc), f->side ? 0 : f->derivative((l + u) / 2, parameter)};
        Lines line;
        best_line(&arc, 1, slopes, &line.low_slope, &line.low_offset);
        best_line(&arc, -1, slopes, &line.high_slope, &line.high_offset);
        return line;
    })
    const double slope = parameter, side = u > -TILT * l ? 1 : slope;
    if (l >= 0 || u <= 0) return (Lines){side, 0, side, 0};
    const double chord = (u - slope * l) / (u - l), at_l = (slope - chord) * l, at_u = (1 - chord) * u;
    return slope <= 1 ? (Lines){side, 0, chord, MAX(at_l, at_u)} : (Lines){chord, MIN(at_l, at_u), side, 0};
}

/* `cone_lines` of twins.py. */
static inline Lines cone_lines(double lower, double upper, double least, double most) {
    const double below = MIN(MAX(lower, -1e150), -1e-150), above = MAX(MIN(upper, 1e150), 1e-150);
    const double share = above / (above - below), outwards = 1 + 0x1p-48;
    const double low = most - (most - least) * share, high = least + (most - least) * share;
    const double floor = MIN((least - low) * above, (most - low) * below), ceiling = MAX((most - high) * above, (least - high) * below);
    return (Lines){low, MIN(floor, 0) * outwards, high, MAX(ceiling, 0) * outwards};
}

/* The gap below which a twin is better bounded through its partner: see `Twins.paired`. */
static inline double pairing_limit(int64_t kind, double l, double u) { return has_phases(kind) ? MIN(-l, u) : (u - l) / 2; }
