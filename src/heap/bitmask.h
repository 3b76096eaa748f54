/* The state of the bitmask strategy. A region's `state` is its map. Positions count granules. */
#pragma once

#include "heap/bits.h"
#include "heap/strategy.h"

struct da_map {
    struct da_map *previous; /* in the ring that a search goes round */
    struct da_map *next;
    uint64_t origin; /* the region's base */
    uint64_t length;
    uint64_t free_count;
    uint64_t longest; /* no free run is longer; a search that fails lowers it */
    uint64_t *ends;   /* set for the last granule of each live block */
    uint64_t free[];  /* set for each free granule */
};

struct da_bitmask {
    struct devalloc_heap heap;
    unsigned shift; /* from bytes to granules */
    /* The next search starts here. NULL while there is no region. */
    struct da_map *map;
    uint64_t position;
};
