/* The public calls that look at a whole heap. */
#include "heap/strategy.h"

enum devalloc_status devalloc_heap_walk(const struct devalloc_heap *heap, devalloc_visitor visit,
                                        void *user)
{
    if (!heap || !visit)
        return DEVALLOC_INVALID_ARGUMENT;
    DA_TREE_EACH (range, &heap->regions)
        if (heap->strategy->walk(heap, (const struct da_region *)range, visit, user))
            break;
    return DEVALLOC_OK;
}

static int count_block(void *user, const struct devalloc_block *block)
{
    struct devalloc_heap_stats *stats = user;
    if (block->live) {
        stats->live_blocks++;
        stats->live_bytes += block->size;
    } else {
        stats->free_blocks++;
        stats->free_bytes += block->size;
        stats->largest_free_bytes = da_max(stats->largest_free_bytes, block->size);
    }
    return 0;
}

enum devalloc_status devalloc_heap_get_stats(const struct devalloc_heap *heap,
                                             struct devalloc_heap_stats *stats)
{
    if (!heap || !stats)
        return DEVALLOC_INVALID_ARGUMENT;
    *stats = (struct devalloc_heap_stats){.host_bytes = heap->host.bytes};
    DA_TREE_EACH (range, &heap->regions) {
        stats->regions++;
        stats->region_bytes += range->size;
    }
    return devalloc_heap_walk(heap, count_block, stats);
}

struct tiling {
    const struct devalloc_heap *heap;
    uint64_t next;
    uint64_t end;
    bool idle;
    const char *problem;
};

static int check_tile(void *user, const struct devalloc_block *block)
{
    struct tiling *tiling = user;
    const struct devalloc_heap *heap = tiling->heap;
    if (block->address != tiling->next || !block->size || block->size > tiling->end - tiling->next)
        tiling->problem = "the blocks do not tile their region";
    else if (block->size & (heap->granularity - 1))
        tiling->problem = "a block is off the granularity";
    else if (heap->strategy->block_size(heap, block->address) != (block->live ? block->size : 0))
        tiling->problem = "a look-up disagrees with the walk";
    tiling->next += block->size;
    tiling->idle &= !block->live;
    return tiling->problem != NULL;
}

static const char *check_region(const struct devalloc_heap *heap, const struct da_region *region)
{
    uint64_t base = region->range.base;
    struct tiling tiling = {heap, base, base + region->range.size, true, NULL};
    if (heap->strategy->walk(heap, region, check_tile, &tiling))
        return tiling.problem;
    if (tiling.next != tiling.end)
        return "the blocks stop short of their region's end";
    if (tiling.idle != heap->strategy->region_is_idle(heap, region))
        return "a region is wrong about being idle";
    return NULL;
}

enum devalloc_status devalloc_heap_check(const struct devalloc_heap *heap, const char **problem)
{
    if (!heap)
        return DEVALLOC_INVALID_ARGUMENT;
    const char *found = heap->strategy->check(heap);
    DA_TREE_EACH (range, &heap->regions)
        if (!found)
            found = check_region(heap, (const struct da_region *)range);
    if (found && problem)
        *problem = found;
    return found ? DEVALLOC_CORRUPT : DEVALLOC_OK;
}
