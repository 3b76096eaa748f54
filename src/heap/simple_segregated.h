/* The state of simple segregated storage. A region's `state` is its store. */
#pragma once

#include "base/directory.h"
#include "heap/classes.h"
#include "heap/strategy.h"

/* A block of 2^order bytes: in the table while it is live, and else on the list of its order. */
struct da_cell {
    struct da_entry entry;
    struct da_cell *after; /* the next one cut from its store */
    struct da_store *store;
    uint8_t order;
    bool live;
};

/* A region: the cells cut so far, in order, and the rest. */
struct da_store {
    struct da_entry uncut; /* where the rest starts; listed by the log of its size, if it has any */
    uint64_t end;
    struct da_cell *first;
    struct da_cell **last_link;
    uint64_t live_count;
};

struct da_simple_segregated {
    struct devalloc_heap heap;
    struct da_directory cells;
    struct da_classes free_cells;
    struct da_slabs stores;
    struct da_classes open_stores;
    uint64_t idle_stores;
};
