/* The part of a network that one group of lanes needs, as a list of dense tiles. */

typedef struct { int32_t neuron, weight; } Entry; /* `weight` is the row's or the column's share of an offset */
typedef struct { const Entry *rows, *cols; int64_t height, width, weights; } Tile;

typedef struct {
    uint8_t *live;       /* (size): the neurons that take part */
    int64_t *layer_tile; /* (layers + 1) */
    Tile *tiles;
    Entry *entries;
} Schedule;

/* Hand out aligned pieces of the scratch space. */
static void *carve(char **cursor, int64_t bytes) {
    char *start = (char *)(((uintptr_t)*cursor + 63) & ~(uintptr_t)63);
    *cursor = (char *)((uintptr_t)start + bytes);
    return start;
}

static Schedule carve_schedule(const Plan *plan, char **cursor) {
    Schedule s;
    s.live = carve(cursor, plan->size);
    s.layer_tile = carve(cursor, (plan->layers + 1) * sizeof(int64_t));
    s.tiles = carve(cursor, plan->places * sizeof(Tile));
    s.entries = carve(cursor, (plan->indices + 1) * sizeof(Entry));
    return s;
}

static int any_live(const uint8_t *live, const int32_t *index, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        if (index[i] >= 0 && live[index[i]]) return 1;
    return 0;
}

/* Make live whatever the layer's live neurons read. */
static void wake_sources(const Plan *plan, uint8_t *live, int64_t layer) {
    for (int64_t b = plan->layer_block[layer]; b < plan->layer_block[layer + 1]; b++) {
        const Block *block = plan->blocks + b;
        const int32_t *rows = plan->index + block->rows, *cols = plan->index + block->cols;
        for (int64_t p = 0; p < block->places; p++, rows += block->height, cols += block->width)
            if (any_live(live, rows, block->height))
                for (int64_t j = 0; j < block->width; j++)
                    if (cols[j] >= 0) live[cols[j]] = 1;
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

static void list_tiles(const Plan *plan, const Schedule *s) {
    Tile *tile = s->tiles;
    Entry *next = s->entries;
    for (int64_t layer = 0; layer < plan->layers; layer++) {
        s->layer_tile[layer] = tile - s->tiles;
        for (int64_t b = plan->layer_block[layer]; b < plan->layer_block[layer + 1]; b++) {
            const Block *block = plan->blocks + b;
            const int32_t *rows = plan->index + block->rows, *cols = plan->index + block->cols;
            for (int64_t p = 0; p < block->places; p++, rows += block->height, cols += block->width) {
                int64_t height = list_live(next, s->live, rows, block->height, block->width);
                int64_t width = height ? list_live(next + height, s->live, cols, block->width, 1) : 0;
                if (!width) continue;
                *tile++ = (Tile){next, next + height, height, width, block->weights + p * block->stride};
                next += height + width;
            }
        }
    }
    s->layer_tile[plan->layers] = tile - s->tiles;
}
