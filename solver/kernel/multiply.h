/* A layer's matrix, or its transpose, times LANES vectors at once. Included once for each REAL. */

typedef REAL NAME(Vector) __attribute__((vector_size(VECTOR_BYTES)));
typedef REAL NAME(Row)[LANES];

/* Add to `count` rows of `to`, whose sums stay in registers: `count` is a constant wherever this is inlined. */
static inline __attribute__((always_inline)) void NAME(multiply_rows)(
    NAME(Row) *to, const Entry *outs, const int count, NAME(Row) *from, const Entry *ins, int64_t length,
    const REAL *weights) {
    const REAL *row[8];
    for (int r = 0; r < count; r++) row[r] = weights + outs[r].weight;
    for (int lane = 0; lane < LANES; lane += 2 * VECTOR_BYTES / sizeof(REAL)) {
        NAME(Vector) sum[8][2];
        for (int r = 0; r < count; r++) sum[r][0] = sum[r][1] = (NAME(Vector)){0};
        for (int64_t j = 0; j < length; j++) {
            const NAME(Vector) *in = (const NAME(Vector) *)(from[ins[j].neuron] + lane);
            const int64_t offset = ins[j].weight;
            for (int r = 0; r < count; r++) {
                sum[r][0] += row[r][offset] * in[0];
                sum[r][1] += row[r][offset] * in[1];
            }
        }
        for (int r = 0; r < count; r++) {
            NAME(Vector) *out = (NAME(Vector) *)(to[outs[r].neuron] + lane);
            out[0] += sum[r][0];
            out[1] += sum[r][1];
        }
    }
}

/* Forwards, values[rows] += W values[cols]. Backwards, values[cols] += W.T values[rows]. */
static void NAME(multiply)(const Schedule *s, int64_t layer, const REAL *all_weights, int backwards,
                           NAME(Row) *values) {
    for (const Tile *t = s->tiles + s->layer_tile[layer]; t < s->tiles + s->layer_tile[layer + 1]; t++) {
        const Entry *outs = backwards ? t->cols : t->rows, *ins = backwards ? t->rows : t->cols;
        const int64_t count = backwards ? t->width : t->height, length = backwards ? t->height : t->width;
        const REAL *weights = all_weights + t->weights;
        int64_t i = 0;
        if (VECTOR_BYTES == 64) /* only AVX-512 has the registers */
            for (; i + 8 <= count; i += 8) NAME(multiply_rows)(values, outs + i, 8, values, ins, length, weights);
        if (VECTOR_BYTES == 32)
            for (; i + 6 <= count && count - i != 8; i += 6) NAME(multiply_rows)(values, outs + i, 6, values, ins, length, weights);
        for (; i + 4 <= count; i += 4) NAME(multiply_rows)(values, outs + i, 4, values, ins, length, weights);
        for (; i + 2 <= count; i += 2) NAME(multiply_rows)(values, outs + i, 2, values, ins, length, weights);
        if (i < count) NAME(multiply_rows)(values, outs + i, 1, values, ins, length, weights);
    }
}
