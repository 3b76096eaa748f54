/* The heaviest few of any number of blocks, in bounded memory. */
#ifndef DEVALLOC_CLI_SHORTLIST_H
#define DEVALLOC_CLI_SHORTLIST_H

#include "base/compiler.h"

struct da_life {
    double weight;
    uint64_t first; /* event numbers, from 0 */
    uint64_t last;  /* the number of events if it was never freed */
    uint64_t microseconds;
    uint64_t pointer; /* as recorded */
    uint64_t offset;  /* on the map */
    uint64_t size;    /* 0 for no block */
    uint32_t device;
};

/* Start one zeroed, with `most` set. The caller frees `lives`. */
struct da_shortlist {
    size_t most;
    size_t count;
    size_t capacity;
    double least_weight;
    struct da_life *lives;
};

void da_shortlist_offer(struct da_shortlist *list, const struct da_life *life, double weight);

/* Leaves at most `most`, heaviest first. */
void da_shortlist_settle(struct da_shortlist *list);

#endif
