/* The whole check of an arena: its own records, and the heaps that share them. */
#include "arena/placement.h"
#include "fixture.h"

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

const char *check_arena(struct da_arena *arena)
{
    da_lock(&arena->lock);
    const char *problem = arena->releases || arena->bytes_in_batches
                              ? "a call is under way"
                              : da_arena_check_records(arena);
    if (!problem)
        problem = check_heaps_that_share(arena);
    da_unlock(&arena->lock);
    return problem;
}
