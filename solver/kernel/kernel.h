/* What Python and the kernel share. native.py mirrors these structures, field for field. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LANES 32           /* problems that one pass works on side by side */
#define UNDERFLOW 0x1p-600 /* as in certificate.py */
#define UNSET (-1e-30f)    /* a parameter that holds neither a slope nor a multiplier */
#define MOMENTUM 0.7f     /* as in dual.py */
#define MEMORY 0.95f

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef struct { /* a Block of network.py; the last four are offsets into the plan's arrays */
    int64_t places, height, width, stride, weights, rows, cols;
} Block;

typedef struct { /* see plan.py */
    int64_t inputs, size, layers, tracked, checks;
    const int64_t *layer_start, *layer_block; /* (layers + 1) */
    const Block *blocks;
    const int32_t *index, *slot, *neuron;
    const uint8_t *smooth;
    const double *weights, *bias, *slope, *error, *lower, *upper;
    const float *weights32;
    void *scratch;
    int64_t places, indices; /* totals over the blocks, which size the scratch space */
} Plan;

typedef struct { /* see `optimise` in dual.py */
    int64_t count, steps;
    double rate, decay;
    const int64_t *cell, *target, *row;
    const double *sign, *scale, *goal, *lower, *upper;
    const int8_t *imposed;
    float *theta;
    double *bound;
    float *lam, *point;
} Objectives;

typedef struct { /* see `descend` in descent.py */
    int64_t count, steps;
    double rate, decay;
    const uint8_t *members;
    float *point, *excess;
} Descent;

typedef struct { /* see boxes.py */
    int64_t inputs, checks, disjuncts, patience, few, arena_size, stack_size, top, visited;
    double rounding, best;
    const int64_t *member_start, *members;
    const double *allowance;
    double *arena, *stack, *point, *stuck;
    void *scratch;
} Boxes;

typedef struct { /* the kernel, compiled for one set of instructions */
    void (*optimise)(const Plan *, const Objectives *);
    void (*descend)(const Plan *, const Descent *);
    int (*search)(Boxes *, int64_t work);
    int64_t (*scratch_bytes)(const Plan *);
} Kernel;

static inline double sigmoid(double z) {
    double small = exp(-fabs(z));
    return (z >= 0 ? 1 : small) / (1 + small);
}

/* The least of lam * sigmoid(z) - mu * z on [l, u], and where: `least` of activations.py. */
static inline double least_sigmoid(double lam, double mu, double l, double u, double at_l, double at_u,
                                   double *where) {
    double best = lam * at_l - mu * l, derivative = mu / lam;
    *where = l;
    if (lam * at_u - mu * u < best) best = lam * at_u - mu * u, *where = u;
    if (derivative > 0 && derivative < 0.25) {
        double value = 2 * derivative / (1 + sqrt(1 - 4 * derivative)), z = log(value / (1 - value));
        if (lam < 0) z = -z, value = 1 - value;
        if (l < z && z < u && lam * value - mu * z < best) best = lam * value - mu * z, *where = z;
    }
    return best;
}
