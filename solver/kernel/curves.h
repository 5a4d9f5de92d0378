/* What the ascent knows of a neuron without phases: a polygon through a few of its points. That makes every
 * activation alike, and quick in float32. It is only advice, since `certify` asks the table. See dual.py. */

#define KNOTS 8 /* edges of the polygon */
#define STEEPEST 1e15 /* a chord across a jump can be too steep for float32 */

typedef struct { /* in each lane */
    float stray[KNOTS - 1][LANES];        /* how far each inner corner lies above the chord */
    float start[LANES], width[LANES];     /* of the interval */
    float base[LANES];                    /* the chord's value at zero */
    float room[2][2][LANES];              /* [above, below][flatter, steeper]: how far a line can turn from the chord */
    float turned[LANES];                  /* how far it has, in the last pass */
    double at_lower[LANES], at_upper[LANES];
} Curve;

INLINE void sample_lanes(Curve *restrict c, float *restrict chord, const Activation *f, double parameter,
                         const double *lower, const double *upper, const int lanes) {
    double slope[LANES];
    for (int l = 0; l < lanes; l++) {
        const Arc arc = arc_of(f, parameter, lower[l], upper[l]);
        c->at_lower[l] = arc.at_lower, c->at_upper[l] = arc.at_upper;
        chord[l] = slope[l] = lower[l] < upper[l] && fabs(chord_of(&arc)) < STEEPEST ? chord_of(&arc) : 0;
        c->start[l] = lower[l], c->width[l] = upper[l] - lower[l], c->base[l] = arc.at_lower - slope[l] * lower[l];
    }
    for (int k = 1; k < KNOTS; k++)
        for (int l = 0; l < lanes; l++) {
            const double along = (upper[l] - lower[l]) * k / KNOTS;
            c->stray[k - 1][l] = f->value(lower[l] + along, parameter) - c->at_lower[l] - slope[l] * along;
        }
}

static void load_curve(Curve *restrict c, float *restrict chord, int64_t kind, double parameter, const double *lower,
                       const double *upper) {
    int alike = 1;
    for (int l = 0; l < LANES; l++) alike &= (lower[l] == lower[0]) & (upper[l] == upper[0]);
    if (alike) {
        sample_lanes(c, chord, ACTIVATIONS + kind, parameter, lower, upper, 1);
        for (int l = 1; l < LANES; l++) {
            chord[l] = chord[0], c->start[l] = c->start[0], c->width[l] = c->width[0], c->base[l] = c->base[0];
            c->at_lower[l] = c->at_lower[0], c->at_upper[l] = c->at_upper[0];
        }
        for (int k = 0; k < KNOTS - 1; k++)
            for (int l = 1; l < LANES; l++) c->stray[k][l] = c->stray[k][0];
    } else WITH_ROW(f, kind, sample_lanes(c, chord, f, parameter, lower, upper, LANES);)
    memset(c->room, 0, sizeof c->room);
    for (int k = 1; k < KNOTS; k++)
        for (int l = 0; l < LANES; l++) {
            const float rise = c->stray[k - 1][l] / (c->width[l] + (float)(1 / STEEPEST));
            const float from_start = rise * ((float)KNOTS / k), from_end = rise * ((float)KNOTS / (KNOTS - k));
            c->room[0][0][l] = MAX(from_end, c->room[0][0][l]), c->room[0][1][l] = MAX(from_start, c->room[0][1][l]);
            c->room[1][0][l] = MAX(-from_start, c->room[1][0][l]), c->room[1][1][l] = MAX(-from_end, c->room[1][1][l]);
        }
}

/* How far from the chord's slope a line with this theta turns. */
INLINE float turn_of(const Curve *c, int l, float lam, float theta) {
    const float flatter_above = c->room[0][0][l], steeper_above = c->room[0][1][l];
    const float flatter_below = c->room[1][0][l], steeper_below = c->room[1][1][l];
    const float flatter = lam > 0 ? flatter_below : flatter_above, steeper = lam > 0 ? steeper_below : steeper_above;
    return theta * (theta > 0 ? steeper : flatter);
}

/* The corner at which lam * stray - tilt * z is least: where it is, and its stray. */
INLINE void lowest_corner(const Curve *restrict c, const float *restrict lam, const float *restrict tilt,
                          float *restrict z, float *restrict stray) {
    float least[LANES], place[LANES];
    for (int l = 0; l < LANES; l++) place[l] = tilt[l] > 0, least[l] = -tilt[l] * c->width[l] * place[l], stray[l] = 0;
    for (int k = 1; k < KNOTS; k++)
        for (int l = 0; l < LANES; l++) {
            const float own = c->stray[k - 1][l], term = lam[l] * own - tilt[l] * c->width[l] * ((float)k / KNOTS);
            const int lower = term < least[l];
            least[l] = lower ? term : least[l], place[l] = lower ? (float)k / KNOTS : place[l], stray[l] = lower ? own : stray[l];
        }
    for (int l = 0; l < LANES; l++) z[l] = c->start[l] + place[l] * c->width[l];
}
