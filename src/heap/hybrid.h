/* The state of the hybrid strategy. A pool's block has the pool as its owner. */
#pragma once

#include "base/directory.h"
#include "heap/blocks.h"
#include "heap/classes.h"

#define DA_POOL_BYTES (32 * DA_KIB)

struct da_object_pool {
    /*
     * Its entry in the table, under its base divided by DA_POOL_BYTES, which no other pool shares.
     */
    struct da_entry window;
    /* Its entry in its class's list while it has a free object. The address is the pool's base. */
    struct da_entry open;
    uint32_t object_size;
    uint32_t capacity;
    uint32_t live_count;
    uint64_t free[]; /* a bit for each object */
};

struct da_hybrid {
    struct da_block_heap lists;
    struct da_directory pools;
    struct da_classes open;
};
