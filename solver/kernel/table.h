/* The table of networks/table.py, row for row. */

#define INLINE static inline __attribute__((always_inline))
#define PERIOD 6.283185307179586
#define MANY_PERIODS 0x1p20
#define ROOT_STEPS 24 /* as in curves.py */
#define ROOT_ERROR 0x1p-40

typedef struct Activation {
    double (*value)(double z, double parameter);
    double (*derivative)(double z, double parameter);
    /* A bound below the minima of lam * f(z) - mu * z strictly within (l, u); infinity if it has none. */
    double (*least_within)(const struct Activation *f, double lam, double mu, double l, double u, double parameter);
    double least_size;
    int bends;
    double bend[2];
    double (*slope)(double parameter, int most);               /* if it is bounded: the least or the most */
    int (*defined)(double l, double u, double parameter);      /* if it is partial */
    double (*side)(double z, int above);                       /* if it jumps: its value just beside z */
} Activation;

INLINE double lesser(double a, double b) { return (a < b) | (a != a) ? a : b; }

/* `_within` of curves.py. */
static double least_in_piece(const Activation *f, double lam, double mu, double a, double b, double parameter) {
    double falling = lam * f->derivative(nextafter(a, b), parameter) - mu, rising, best = -INFINITY;
    if (!(falling < 0 && (rising = lam * f->derivative(nextafter(b, a), parameter) - mu) > 0)) return INFINITY;
    for (int step = 0; step < ROOT_STEPS; step++) {
        const double share = falling / (falling - rising);
        const double z = a + (b - a) * (step % 3 != 2 && share > 0 && share < 1 ? share : 0.5);
        const double slope = lam * f->derivative(z, parameter) - mu, term = lam * f->value(z, parameter);
        if (slope < 0) a = z, falling = slope, rising /= 2;
        else b = z, rising = slope, falling /= 2;
        const double doubt = fabs(slope) * (b - a), bound = term - mu * z - doubt;
        if (bound > best) best = bound;
        if (doubt <= ROOT_ERROR * (fabs(term) + fabs(mu * z))) break;
    }
    return best;
}

static double by_pieces(const Activation *f, double lam, double mu, double l, double u, double parameter) {
    double best = INFINITY;
    for (int k = 0; k < f->bends; k++) {
        const double z = f->bend[k];
        if (!(l < z && z < u)) continue;
        best = lesser(best, lesser(least_in_piece(f, lam, mu, l, z, parameter), lam * f->value(z, parameter) - mu * z));
        l = z;
    }
    return lesser(best, least_in_piece(f, lam, mu, l, u, parameter));
}

#define FUNCTION(name) static inline double name(double z, double p)
#define LEAST(name) static inline double name(const Activation *f, double lam, double mu, double l, double u, double p)

FUNCTION(relu) { return z >= 0 ? z : z * p; }
FUNCTION(relu_derivative) { return z >= 0 ? 1 : p; }
LEAST(relu_least) { return l < 0 && u > 0 ? 0 : INFINITY; }
static double relu_slope(double slope, int most) { return most ? MAX(slope, 1) : MIN(slope, 1); }

FUNCTION(sigmoid) {
    const double small = exp(-fabs(z));
    return (z >= 0 ? 1 : small) / (1 + small);
}
FUNCTION(sigmoid_derivative) {
    const double small = exp(-fabs(z));
    return small / ((1 + small) * (1 + small));
}
LEAST(sigmoid_least) {
    const double derivative = mu / lam;
    if (!(derivative > 0 && derivative < 0.25)) return INFINITY;
    double value = 2 * derivative / (1 + sqrt(1 - 4 * derivative)), z = log(value / (1 - value));
    if (lam < 0) z = -z, value = 1 - value;
    return l < z && z < u ? lam * value - mu * z : INFINITY;
}
static double sigmoid_slope(double parameter, int most) { return most * 0.25; }

FUNCTION(square) { return z * z; }
FUNCTION(square_derivative) { return 2 * z; }
LEAST(square_least) {
    const double z = mu / (2 * lam);
    const double least = lam * (z * z) - mu * z;
    return (l < z) & (z < u) ? least : INFINITY;
}

FUNCTION(exponential) { return exp(z); }
LEAST(exponential_least) {
    const double z = lam > 0 && mu > 0 ? log(mu / lam) : l;
    return l < z && z < u ? lam * exp(z) - mu * z : INFINITY;
}

FUNCTION(logarithm) { return log(z); }
FUNCTION(logarithm_derivative) { return 1 / z; }
static int is_positive(double l, double u, double parameter) { return l > 0; }

FUNCTION(power) { return p == -1 ? 1 / z : p == 2 ? z * z : pow(z, p); }
FUNCTION(power_derivative) { return p == -1 ? -1 / (z * z) : p * power(z, p - 1); }
static int power_is_defined(double l, double u, double p) { return p > 0 ? p == floor(p) || l >= 0 : l > 0 || (p == floor(p) && u < 0); }

FUNCTION(sine) { return sin(z); }
FUNCTION(sine_derivative) { return cos(z); }
LEAST(sine_least) {
    if (MAX(-l, u) > MANY_PERIODS) return lesser(-mu * l, -mu * u) - fabs(lam);
    if (!(fabs(mu) < fabs(lam))) return INFINITY;
    const double turn = lam > 0 ? -acos(mu / lam) : acos(mu / lam);
    const double z = turn + PERIOD * (mu < 0 ? ceil((l - turn) / PERIOD) : floor((u - turn) / PERIOD));
    return l <= z && z <= u ? lam * sin(z) - mu * z : INFINITY;
}

FUNCTION(bell) { return exp(-z * z) * 0.5641895835477563; }
FUNCTION(error_function) { return erf(z); }
FUNCTION(error_derivative) { return 2 * bell(z, p); }
FUNCTION(gelu) { return z * erfc(-z) / 2; }
FUNCTION(gelu_derivative) { return erfc(-z) / 2 + z * bell(z, p); }

FUNCTION(tanh_gelu) { return z * sigmoid(z + p * z * z * z, p); }
FUNCTION(tanh_gelu_derivative) {
    const double cubic = p * z * z * z, small = exp(-fabs(z + cubic));
    return ((z >= 0 ? 1 : small) + (z + 3 * cubic) * small / (1 + small)) / (1 + small);
}
FUNCTION(silu) { return z * sigmoid(z, p); }
FUNCTION(silu_derivative) { return tanh_gelu_derivative(z, 0); }

FUNCTION(softplus) { return MAX(z, 0) + log1p(exp(-fabs(z))); }
FUNCTION(mish) { return z * tanh(softplus(z, p)); }
FUNCTION(mish_derivative) {
    const double inner = softplus(z, p), wide = cosh(inner);
    return tanh(inner) + z * sigmoid(z, p) / (wide * wide);
}

FUNCTION(elu) { return z > 0 ? z : p * expm1(z); }
FUNCTION(elu_derivative) { return z > 0 ? 1 : p * exp(z); }
FUNCTION(softsign) { return z / (1 + fabs(z)); }
FUNCTION(softsign_derivative) { return 1 / ((1 + fabs(z)) * (1 + fabs(z))); }
FUNCTION(hard_swish) { return (z - p) * (z < 0 ? 0 : z > 1 ? 1 : z); }
FUNCTION(hard_swish_derivative) { return z < 0 ? 0 : z > 1 ? 1 : 2 * z - p; }

FUNCTION(step) { return (z > 0) | ((z == 0) & (p > 0)); }
FUNCTION(step_stand_in) { return fabs(p) / (p * p + z * z) / 2; }
LEAST(step_least) { return l < 0 && u > 0 ? lesser(lam, 0) : INFINITY; }
static double step_side(double z, int above) { return above ? z >= 0 : z > 0; }

FUNCTION(stairs) { return floor(z); }
FUNCTION(stairs_stand_in) { return 1; }
LEAST(stairs_least) {
    const double first = floor(l) + 1, last = ceil(u) - 1;
    return first < u ? lesser((lam - mu) * first, (lam - mu) * last) - MAX(lam, 0) : INFINITY;
}
static double stairs_side(double z, int above) { return above ? floor(z) : ceil(z) - 1; }

FUNCTION(hyperbolic_tangent) { return tanh(z); }
FUNCTION(tanh_derivative) { return 4 * sigmoid_derivative(2 * z, p); }

static const Activation ACTIVATIONS[] = {
    {relu, relu_derivative, relu_least, .slope = relu_slope},
    {sigmoid, sigmoid_derivative, sigmoid_least, 1, .slope = sigmoid_slope},
    {square, square_derivative, square_least},
    {exponential, exponential, exponential_least},
    {logarithm, logarithm_derivative, by_pieces, .defined = is_positive},
    {power, power_derivative, by_pieces, 0, 1, {0}, .defined = power_is_defined},
    {sine, sine_derivative, sine_least, 1},
    {error_function, error_derivative, by_pieces, 1, 1, {0}},
    {gelu, gelu_derivative, by_pieces, 1, 2, {-1, 1}},
    {tanh_gelu, tanh_gelu_derivative, by_pieces, 1, 2, {-2.263604896102348, 2.263604896102348}},
    {silu, silu_derivative, by_pieces, 1, 2, {-2.3993572805154675, 2.3993572805154675}},
    {mish, mish_derivative, by_pieces, 1, 2, {-2.256376396360793, 1.4905711794854284}},
    {elu, elu_derivative, by_pieces, 1, 1, {0}},
    {softplus, sigmoid, by_pieces, 1},
    {softsign, softsign_derivative, by_pieces, 1, 1, {0}},
    {hard_swish, hard_swish_derivative, by_pieces, 1, 2, {0, 1}},
    {step, step_stand_in, step_least, .side = step_side},
    {stairs, stairs_stand_in, stairs_least, 1, .side = stairs_side},
    {hyperbolic_tangent, tanh_derivative, by_pieces, 1, 1, {0}},
};

/* Run a block with `f` as a row. Squares and steps come by the ten thousand, so they get inlined copies. */
#define WITH_ROW(f, kind, ...) {                                                     \
    if ((kind) == 2) { const Activation *const f = ACTIVATIONS + 2; __VA_ARGS__ }        \
    else if ((kind) == 16) { const Activation *const f = ACTIVATIONS + 16; __VA_ARGS__ } \
    else { const Activation *const f = ACTIVATIONS + (kind); __VA_ARGS__ } }
