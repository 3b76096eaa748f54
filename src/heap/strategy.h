/*
 * What a strategy implements. heap.c has checked every argument first, and keeps the regions.
 * To add one, write one file and add one row to the table in strategies.c.
 */
#pragma once

#include <devalloc/heap.h>

#include "base/slabs.h"
#include "base/tree.h"

struct da_region {
    struct da_range range; /* first, so that a range in `regions` converts to its region */
    void *state;           /* the strategy's */
};

/* The first member of every strategy's own state. */
struct devalloc_heap {
    const struct da_strategy *strategy;
    uint64_t granularity;
    struct da_host host;
    struct da_tree regions;
    struct da_slabs region_records;
    uint64_t allocations; /* counted only where assertions are on */
};

/*
 * Sizes are nonzero multiples of the granularity. An alignment is a power of two, no smaller than
 * the granularity, and `size + alignment - granularity` fits in 64 bits.
 */
struct da_strategy {
    const char *name;
    size_t state_size;

    /* The state starts zeroed. `destroy` runs after a failed `init` too, and with regions left. */
    enum devalloc_status (*init)(struct devalloc_heap *heap);
    void (*destroy)(struct devalloc_heap *heap);

    /*
     * The region is in `regions` during both calls. Only an idle one is removed, and that needs no
     * host memory.
     */
    enum devalloc_status (*add_region)(struct devalloc_heap *heap, struct da_region *region);
    void (*remove_region)(struct devalloc_heap *heap, struct da_region *region);
    /* The arena asks this whenever it looks for an idle region, so it should be quick. */
    bool (*region_is_idle)(const struct devalloc_heap *heap, const struct da_region *region);
    /* The smallest region that is sure to serve a request, or 0 if that does not fit in 64 bits. */
    uint64_t (*region_size)(const struct devalloc_heap *heap, uint64_t size, uint64_t alignment);

    enum devalloc_status (*allocate)(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address);
    /* False when no live block starts there. */
    bool (*free)(struct devalloc_heap *heap, uint64_t address);
    /* The block is live, and no smaller than `size`. NULL if unsupported. */
    enum devalloc_status (*shrink)(struct devalloc_heap *heap, uint64_t address, uint64_t size);
    /* 0 when no live block starts there. */
    uint64_t (*block_size)(const struct devalloc_heap *heap, uint64_t address);

    /*
     * Visits a region's blocks in order. Returns the nonzero value with which `visit` stopped it,
     * or 0.
     */
    int (*walk)(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user);
    /* The first invariant that is broken, or NULL. */
    const char *(*check)(const struct devalloc_heap *heap);
};

/* The bytes from `address` up to the next aligned one. */
DA_INLINE uint64_t da_padding(uint64_t address, uint64_t alignment)
{
    return -address & (alignment - 1);
}

/* Whether the `room` bytes from `address` hold an aligned block of `size`. */
DA_INLINE bool da_fits(uint64_t address, uint64_t room, uint64_t size, uint64_t alignment)
{
    return room >= size && room - size >= da_padding(address, alignment);
}

/* The room that holds a request wherever it starts: `region_size`, if any size can be cut. */
static inline uint64_t da_padded_size(const struct devalloc_heap *heap, uint64_t size,
                                      uint64_t alignment)
{
    return size + alignment - heap->granularity;
}

/* For a walk: shows what lies between two addresses, if anything, as a free block. */
DA_INLINE int da_visit_gap(uint64_t from, uint64_t to, devalloc_visitor visit, void *user)
{
    return from == to ? 0 : visit(user, &(struct devalloc_block){from, to - from, false});
}

/* NULL for an unknown name; the default for NULL. */
const struct da_strategy *da_strategy_named(const char *name);
