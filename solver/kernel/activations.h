/* The table of networks/activations.py, row for row. The loops treat ReLUs, which have phases, a vector at a
 * time, and reach every other activation through its row. */

typedef struct {
    double (*value)(double z, double parameter);
    double (*derivative)(double z, double value, double parameter);
    /* A bound below the minima of lam * f(z) - mu * z strictly within (l, u), and where; infinity if it has none. */
    double (*least_within)(double lam, double mu, double l, double u, double parameter, double *where);
    double (*size)(double l, double u, double parameter); /* as `Activations.size` */
} Activation;

static double relu(double z, double slope) { return z >= 0 ? z : z * slope; }
static double relu_derivative(double z, double value, double slope) { return z >= 0 ? 1 : slope; }
static double relu_size(double l, double u, double slope) { return MAX(u, -fabs(slope) * l); }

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

static double sigmoid_least_within(double lam, double mu, double l, double u, double parameter, double *where) {
    const double derivative = mu / lam;
    if (!(derivative > 0 && derivative < 0.25)) return INFINITY;
    double value = 2 * derivative / (1 + sqrt(1 - 4 * derivative)), z = log(value / (1 - value));
    if (lam < 0) z = -z, value = 1 - value;
    *where = z;
    return l < z && z < u ? lam * value - mu * z : INFINITY;
}

static const Activation ACTIVATIONS[] = {
    {relu, relu_derivative, relu_least_within, relu_size},
    {sigmoid, sigmoid_derivative, sigmoid_least_within, sigmoid_size},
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
