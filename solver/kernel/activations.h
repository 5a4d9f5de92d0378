/* The table of networks/activations.py, row for row. The loops treat ReLUs, which have phases, a vector at a
 * time, and reach every other activation through its row. */

typedef struct {
    double (*value)(double z, double parameter);
    double (*derivative)(double z, double value, double parameter);
    /* A bound below the minima of lam * f(z) - mu * z strictly within (l, u), and where; infinity if it has none. */
    double (*least_within)(double lam, double mu, double l, double u, double parameter, double *where);
    double (*size)(double l, double u, double parameter); /* as `Activations.size` */
    double (*slope)(double parameter, int most);          /* the least or the most that it has anywhere */
} Activation;

static double relu(double z, double slope) { return z >= 0 ? z : z * slope; }
static double relu_derivative(double z, double value, double slope) { return z >= 0 ? 1 : slope; }
static double relu_size(double l, double u, double slope) { return MAX(u, -fabs(slope) * l); }
static double relu_slope(double slope, int most) { return most ? MAX(slope, 1) : MIN(slope, 1); }

static double relu_least_within(double lam, double mu, double l, double u, double slope, double *where) {
    *where = 0;
    return l < 0 && u > 0 ? 0 : INFINITY;
}

static double sigmoid(double z, double parameter) {
    const double small = exp(-fabs(z));
    return (z >= 0 ? 1 : small) / (1 + small);
}

static double sigmoid_derivative(double z, double value, double parameter) { return value * (1 - value); }
static double sigmoid_size(double l, double u, double parameter) { return 1; }
static double sigmoid_slope(double parameter, int most) { return most * 0.25; }

static double sigmoid_least_within(double lam, double mu, double l, double u, double parameter, double *where) {
    const double derivative = mu / lam;
    if (!(derivative > 0 && derivative < 0.25)) return INFINITY;
    double value = 2 * derivative / (1 + sqrt(1 - 4 * derivative)), z = log(value / (1 - value));
    if (lam < 0) z = -z, value = 1 - value;
    *where = z;
    return l < z && z < u ? lam * value - mu * z : INFINITY;
}

static const Activation ACTIVATIONS[] = {
    {relu, relu_derivative, relu_least_within, relu_size, relu_slope},
    {sigmoid, sigmoid_derivative, sigmoid_least_within, sigmoid_size, sigmoid_slope},
};

static inline int has_phases(int64_t kind) { return kind == 0; }

typedef struct { /* one neuron between its bounds */
    const Activation *f;
    double parameter, lower, upper, at_lower, at_upper;
} Arc;

static inline Arc arc_of(int64_t kind, double parameter, double lower, double upper) {
    const Activation *f = ACTIVATIONS + kind;
    return (Arc){f, parameter, lower, upper, f->value(lower, parameter), f->value(upper, parameter)};
}

static inline double chord_of(const Arc *a) { return (a->at_upper - a->at_lower) / (a->upper - a->lower + 1e-300); }

/* The least of lam * f(z) - mu * z on the arc, and where. */
static inline double least_on(const Arc *a, double lam, double mu, double *where) {
    double z, best = lam * a->at_lower - mu * a->lower;
    const double at_upper = lam * a->at_upper - mu * a->upper;
    const double within = a->f->least_within(lam, mu, a->lower, a->upper, a->parameter, &z);
    *where = a->lower;
    if (at_upper < best) best = at_upper, *where = a->upper;
    if (within < best) best = within, *where = z;
    return best;
}

/* Of two slopes, the line below sign * f that is higher in the middle. */
static void best_line(const Arc *arc, double sign, const double slopes[2], double *slope, double *offset) {
    const double middle = (arc->lower + arc->upper) / 2;
    double z, offsets[2];
    for (int i = 0; i < 2; i++) offsets[i] = least_on(arc, sign, sign * slopes[i], &z);
    const int second = sign * slopes[1] * middle + offsets[1] > sign * slopes[0] * middle + offsets[0];
    *slope = slopes[second], *offset = sign * offsets[second];
}

/* `Activations.lines`. */
static inline Lines lines_of(int64_t kind, double parameter, double l, double u) {
    if (!has_phases(kind)) {
        const Arc arc = arc_of(kind, parameter, l, u);
        const double middle = (l + u) / 2, value = arc.f->value(middle, parameter);
        const double slopes[2] = {chord_of(&arc), arc.f->derivative(middle, value, parameter)};
        Lines line;
        best_line(&arc, 1, slopes, &line.low_slope, &line.low_offset);
        best_line(&arc, -1, slopes, &line.high_slope, &line.high_offset);
        return line;
    }
    const double slope = parameter, side = u > -l ? 1 : slope;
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
