/* What Python and the kernel share. native.py mirrors these structures, field for field. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LANES 32           /* problems that one pass works on side by side */
#define UNDERFLOW 0x1p-600 /* as in certificate.py */
#define OWN_ERROR 0x1p-46  /* likewise */
#define UNSET (-1e-30f)    /* a parameter that holds neither a slope nor a multiplier */
#define MOMENTUM 0.7f     /* as in dual.py */
#define MEMORY 0.95f
#define GRID 2048.0 /* as in dual.py */
#define TILT 1.0001 /* as in activations.py */

#ifdef __clang__ /* a loop whose lanes do not touch each other's numbers */
#define EACH_LANE(l) _Pragma("clang loop vectorize(assume_safety)") for (int l = 0; l < LANES; l++)
#else
#define EACH_LANE(l) _Pragma("GCC ivdep") for (int l = 0; l < LANES; l++)
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef struct { /* a Block of network.py; the last four are offsets into the plan's arrays */
    int64_t places, height, width, stride, weights, rows, cols, first_place;
} Block;

typedef struct { double low_slope, low_offset, high_slope, high_offset; } Lines; /* below and above a value */

typedef struct { /* see plan.py */
    int64_t inputs, size, layers, tracked, checks;
    const int64_t *layer_start, *layer_block; /* (layers + 1) */
    const Block *blocks;
    const int32_t *index, *slot, *neuron;
    const uint8_t *kind;
    const double *weights, *bias, *parameter, *error, *lower, *upper;
    const float *weights32;
    const int32_t *partner; /* null without twins */
    const Lines *twin_lines;
    const double *twin_gap;
    void *scratch;
    int64_t places, indices; /* totals over the blocks, which size the scratch space */
    int64_t norm;            /* of the ball on the inputs, or 0 without one; see search/ball.py */
    const double *centre, *ball_weights, *axes;
    double radius, ball_rounding;
} Plan;

typedef struct { /* see `optimise` in dual.py */
    int64_t count, steps;
    double rate, decay;
    const int64_t *cell, *target, *row;
    const double *sign, *scale, *goal, *lower, *upper;
    const int8_t *imposed;
    float *theta;
    double *bound;
    float *lam, *point, *slopes, *shifts;
    uint8_t *listed;
} Objectives;

typedef struct { /* see crown.py */
    int64_t count, width;
    const int64_t *target, *less;
    const double *sign;
    const int32_t *column;
    double *rows, *result;
} Crown;

typedef struct { /* see `descend` in descent.py */
    int64_t count, steps;
    double rate, decay, enough;
    const uint8_t *members;
    float *point, *excess;
} Descent;

typedef struct { /* see boxes.py */
    int64_t inputs, checks, disjuncts, most_visits, few, arena_size, stack_size, top, visited;
    int64_t numbered, stuck_number, logged, log_size;
    double rounding, best;
    const int64_t *member_start, *members;
    const double *allowance;
    double *arena, *stack, *point, *stuck, *numbers, *log;
    void *scratch;
} Boxes;

typedef struct { /* see forward.py */
    int64_t count, symbols, backwards;
    double whole_rounding;
    const double *rounding, *boxes, *sizes;
    const int64_t *widest;
    double *rows, *result;
} Forward;

typedef struct { /* the kernel, compiled for one set of instructions */
    void (*prepare)(const Plan *);
    void (*crown)(const Plan *, const Crown *);
    void (*optimise)(const Plan *, const Objectives *);
    void (*descend)(const Plan *, const Descent *);
    int (*search)(Boxes *, int64_t work);
    void (*forward)(const Plan *, const Forward *);
    int64_t (*scratch_bytes)(const Plan *);
    int64_t activations; /* rows in its table */
} Kernel;
