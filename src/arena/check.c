/* The arena's invariants. */
#include "arena/arena.h"
#include "arena/bound.h"
#include "arena/placement.h"

#define FEW_BLOCKS 64

static const char *check_live_blocks(const struct da_arena *arena)
{
    uint64_t blocks = 0;
    uint64_t bytes = 0;
    DA_TABLE_EACH (entry, &arena->live) {
        const struct da_block *block = (const struct da_block *)entry;
        const struct da_area *area = da_area_of(block);
        uint64_t request = da_request_of(block);
        uint64_t start = entry->address - da_margin_for(&arena->config, request);
        uint64_t size = area->range.base + area->range.size - start;
        if (area->heap)
            size = da_shares_records(area->heap)
                       ? block->size
                       : area->heap->strategy->block_size(area->heap, start);
        blocks++;
        bytes += request;

        if (da_tree_containing(&arena->areas, start) != &area->range || !area->live_blocks)
            return "a block is not in its area";
        if (size < (area->heap ? da_span_for : da_single_span_for)(&arena->config, request))
            return "a block is smaller than its request";
        if (da_added_risk(area, da_floor_for(&arena->config, da_span_for(&arena->config, request))))
            return "a block is below its region's floor";
        /* A block that has a region to itself is aligned as the backing's own would be. */
        if (area->heap && da_padding(entry->address, da_alignment_for(&arena->config, request)))
            return "a block is off its alignment";
    }
    if (blocks != da_live_blocks(&arena->counters) || bytes != arena->counters.live_bytes)
        return "the live counters disagree with the blocks";
    return NULL;
}

static const char *check_sources(struct da_arena *arena)
{
    uint64_t held = 0;
    uint64_t idle = 0;
    DA_EACH_SOURCE (source, arena) {
        const char *problem = (*source)->check(arena, &held, &idle);
        if (problem)
            return problem;
    }
    if (held != arena->counters.held_bytes)
        return "the held counter disagrees with the sources";
    return idle == arena->keep.idle ? NULL : "the idle bytes are miscounted";
}

/*
 * A heap's check looks for its live records in its own table, but the arena keeps them in the
 * arena's table, through the same link. So each record is lent to the heap, with its link saved in
 * `*link`, and afterwards taken back.
 */
static void lend_record(struct da_arena *arena, struct da_block *block, struct da_entry **link,
                        bool lend)
{
    struct da_table *table = &da_blocks_of(da_area_of(block)->heap)->live;
    uint64_t margin = da_margin_for(&arena->config, da_request_of(block));
    if (lend) {
        block->entry.address -= margin;
        *link = block->entry.next;
        da_table_insert(table, &block->entry);
    } else {
        da_table_remove(table, block->entry.address);
        block->entry.next = *link;
        block->entry.address += margin;
    }
}

static void lend_records(struct da_arena *arena, struct da_entry **links, bool lend)
{
    DA_TREE_EACH (range, &arena->areas) {
        const struct devalloc_heap *heap = ((const struct da_area *)range)->heap;
        if (!heap || !da_shares_records(heap))
            continue;
        const struct da_block *sentinel =
            ((struct da_region *)da_tree_from(&heap->regions, range->base))->state;
        for (struct da_block *block = sentinel->right; block != sentinel; block = block->right)
            if (!da_block_is_free(block))
                lend_record(arena, block, links++, lend);
    }
}

static const char *check_heaps(const struct da_arena *arena)
{
    const char *problem = NULL;
    devalloc_heap_check(arena->paging.heap, &problem);
    devalloc_heap_check(arena->regions.reservation, &problem);
    for (enum da_group group = 0; group < DA_HEAPS; group++)
        devalloc_heap_check(arena->regions.heaps[group], &problem);
    return problem;
}

static const char *check_heaps_that_share(struct da_arena *arena)
{
    /* This uses malloc, since a test may be refusing the arena's own host memory. */
    struct da_host host = da_host_start(NULL);
    size_t size = (da_live_blocks(&arena->counters) + arena->retired.blocks + 1) * sizeof(void *);
    struct da_entry **links = da_host_allocate(&host, size);
    if (!links)
        return "there is no host memory for the check";
    lend_records(arena, links, true);
    const char *problem = check_heaps(arena);
    lend_records(arena, links, false);
    da_host_release(&host, links, size);
    return problem;
}

/* A large arena is walked only at each doubling of its allocations, so that tests stay linear. */
const char *da_arena_check_in_passing(struct da_arena *arena)
{
    const struct da_counters *counters = &arena->counters;
    if (da_live_blocks(counters) > FEW_BLOCKS && !da_is_power_of_two(counters->allocations))
        return NULL;
    const char *problem = check_live_blocks(arena);
    if (!problem && !arena->releases && !arena->bytes_in_batches)
        problem = check_sources(arena);
    return problem ? problem : da_bound_check(arena);
}

const char *da_arena_check(struct da_arena *arena)
{
    da_lock(&arena->lock);
    const char *problem = check_live_blocks(arena);
    if (!problem)
        problem = check_sources(arena);
    if (!problem)
        problem = da_bound_check(arena);
    if (!problem)
        problem = check_heaps_that_share(arena);
    da_unlock(&arena->lock);
    return problem;
}
