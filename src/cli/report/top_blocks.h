/* The heaviest few of any number of blocks, in bounded memory. */
#pragma once

#include "base/compiler.h"

/* A block, from its allocation to its free. */
struct da_traced_block {
    double weight;
    uint64_t first; /* event numbers, from 0 */
    uint64_t last;  /* the number of events if it was never freed */
    uint64_t microseconds;
    uint64_t pointer; /* as recorded */
    uint64_t offset;  /* on the map */
    uint64_t size;    /* 0 for no block */
    uint32_t arena;
};

/* Start one zeroed, with `most` set. The caller frees `blocks`. */
struct da_top_blocks {
    size_t most;
    size_t count;
    size_t capacity;
    double least_weight;
    struct da_traced_block *blocks;
};

void da_top_blocks_offer(struct da_top_blocks *list, const struct da_traced_block *block,
                         double weight);

/* Leaves at most `most`, heaviest first. */
void da_top_blocks_sort(struct da_top_blocks *list);
