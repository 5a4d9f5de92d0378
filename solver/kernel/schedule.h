/* The part of a network that one group of lanes needs, as lists of neurons and of dense tiles. Making them
 * costs in proportion to that part, which in a large convolutional network is a small cone. */

typedef struct { int32_t neuron, weight; } Entry; /* `weight` is the row's or the column's share of an offset */
typedef struct { const Entry *rows, *cols; int64_t height, width, weights; } Tile;
typedef struct { const int32_t *first, *last; } List;

typedef struct {
    int32_t *writer_start, *writers; /* for each neuron, the places that add to it; `prepare` fills these in */
    uint8_t *live, *wanted;          /* (size) and (places): the neurons and the places that take part */
    int32_t *order, *end;            /* (size): the live neurons, the last layer first */
    List *neurons;                   /* (layers), and the inputs at -1 */
    int64_t *layer_tile;             /* (layers + 1) */
    Tile *tiles;
    Entry *entries;
} Schedule;

#define EACH(i, list) for (const int32_t *at_ = (list).first; at_ < (list).last; at_++) for (int64_t i = *at_, once_ = 1; once_; once_ = 0)

/* Hand out aligned pieces of the scratch space. */
static void *carve(char **cursor, int64_t bytes) {
    char *start = (char *)(((uintptr_t)*cursor + 63) & ~(uintptr_t)63);
    *cursor = (char *)((uintptr_t)start + bytes);
    return start;
}

static Schedule carve_schedule(const Plan *plan, char **cursor) {
    Schedule s;
    s.writer_start = carve(cursor, (plan->size + 2) * sizeof(int32_t));
    s.writers = carve(cursor, plan->indices * sizeof(int32_t));
    s.live = carve(cursor, plan->size + 8), s.wanted = carve(cursor, plan->places + 8);
    s.end = s.order = carve(cursor, plan->size * sizeof(int32_t));
    s.neurons = (List *)carve(cursor, (plan->layers + 1) * sizeof(List)) + 1;
    s.layer_tile = carve(cursor, (plan->layers + 1) * sizeof(int64_t));
    s.tiles = carve(cursor, plan->places * sizeof(Tile));
    s.entries = carve(cursor, (plan->indices + 1) * sizeof(Entry));
    return s;
}

/* Sort the places by the neurons that they write. The scratch space starts as zeros. */
static void prepare(const Plan *plan) {
    char *cursor = plan->scratch;
    const Schedule s = carve_schedule(plan, &cursor);
    for (int filling = 0; filling < 2; filling++) {
        for (const Block *block = plan->blocks; block < plan->blocks + plan->layer_block[plan->layers]; block++) {
            const int32_t *row = plan->index + block->rows;
            for (int64_t p = 0; p < block->places; p++)
                for (int64_t r = 0; r < block->height; r++, row++)
                    if (*row >= 0 && filling) s.writers[s.writer_start[*row + 1]++] = block->first_place + p;
                    else if (*row >= 0) s.writer_start[*row + 2]++;
        }
        for (int64_t i = 0; i < plan->size && !filling; i++) s.writer_start[i + 2] += s.writer_start[i + 1];
    }
}

/* The first set flag from `at` on, or something not below `stop`. */
static inline int64_t next_set(const uint8_t *flags, int64_t at, int64_t stop) {
    for (uint64_t word; at < stop && !flags[at];) memcpy(&word, flags + at, 8), at += word ? 1 : 8;
    return at;
}

#define EACH_SET(i, flags, start, stop) for (int64_t i = next_set(flags, start, stop); i < (stop); i = next_set(flags, i + 1, stop))

static void clear_schedule(const Plan *plan, Schedule *s) {
    memset(s->live, 0, plan->size), memset(s->wanted, 0, plan->places);
    s->end = s->order;
}

/* List a live neuron. Unless it is a `leaf`, what it reads is wanted too. */
static inline void enlist(Schedule *s, int64_t i, int leaf) {
    *s->end++ = i;
    for (int64_t k = s->writer_start[i]; k < s->writer_start[i + 1] && !leaf; k++) s->wanted[s->writers[k]] = 1;
}

/* Make live the partners of the layer's live twins. */
static void wake_partners(const Plan *plan, Schedule *s, int64_t layer) {
    if (plan->partner)
        EACH_SET(i, s->live, plan->layer_start[layer], plan->layer_start[layer + 1])
            if (plan->partner[i] >= 0) s->live[plan->partner[i]] = 1;
}

/* Close the list of a layer's neurons, and make live whatever they read. */
static void wake_sources(const Plan *plan, Schedule *s, int64_t layer) {
    s->neurons[layer] = (List){layer + 1 < plan->layers ? s->neurons[layer + 1].last : s->order, s->end};
    uint8_t *restrict live = s->live;
    for (int64_t b = plan->layer_block[layer]; b < plan->layer_block[layer + 1]; b++) {
        const Block block = plan->blocks[b];
        EACH_SET(p, s->wanted + block.first_place, 0, block.places) {
            const int32_t *cols = plan->index + block.cols + p * block.width;
            for (int64_t j = 0; j < block.width; j++) live[cols[j] < 0 ? plan->size : cols[j]] = 1;
        }
    }
}

static int64_t list_live(Entry *out, const uint8_t *live, const int32_t *index, int64_t count, int64_t step) {
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++) {
        out[kept] = (Entry){index[i], (int32_t)(i * step)};
        kept += index[i] >= 0 && live[index[i]];
    }
    return kept;
}

/* Once every layer has woken its sources. */
static void finish_schedule(const Plan *plan, Schedule *s) {
    EACH_SET(i, s->live, 0, plan->inputs) *s->end++ = i;
    s->neurons[-1] = (List){s->neurons[0].last, s->end};
    Tile *tile = s->tiles;
    Entry *next = s->entries;
    for (int64_t layer = 0; layer < plan->layers; layer++) {
        s->layer_tile[layer] = tile - s->tiles;
        for (int64_t b = plan->layer_block[layer]; b < plan->layer_block[layer + 1]; b++) {
            const Block *block = plan->blocks + b;
            EACH_SET(p, s->wanted + block->first_place, 0, block->places) {
                const int32_t *rows = plan->index + block->rows + p * block->height;
                const int32_t *cols = plan->index + block->cols + p * block->width;
                const int64_t height = list_live(next, s->live, rows, block->height, block->width);
                const int64_t width = list_live(next + height, s->live, cols, block->width, 1);
                if (!width) continue;
                *tile++ = (Tile){next, next + height, height, width, block->weights + p * block->stride};
                next += height + width;
            }
        }
    }
    s->layer_tile[plan->layers] = tile - s->tiles;
}

/* With every tile, but no lists of neurons. */
static Schedule whole_schedule(const Plan *plan, char **cursor) {
    Schedule s = carve_schedule(plan, cursor);
    memset(s.live, 1, plan->size), memset(s.wanted, 1, plan->places);
    s.neurons[0].last = s.end;
    finish_schedule(plan, &s);
    return s;
}

static void clear_rows(const Schedule *s, void *rows, int64_t row_bytes) {
    EACH(i, ((List){s->order, s->end})) memset((char *)rows + i * row_bytes, 0, row_bytes);
}

typedef struct { /* a twin or a partner, in each lane; `mu` is zero between passes */
    double lam[LANES], mu[LANES];
    float z[LANES];
    uint8_t paired[LANES];
} Pairing;

static Pairing *carve_pairings(const Plan *plan, char **cursor) {
    return carve(cursor, plan->partner ? plan->size * sizeof(Pairing) : 0);
}

/* The slope of a ReLU that is stable in every cell. */
static inline double fixed_slope(const Plan *plan, int64_t i) { return plan->lower[i] >= 0 ? 1 : plan->parameter[i]; }
