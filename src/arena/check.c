/* The arena's invariants. */
#include "arena/internal.h"
#include "arena/paging.h"

static const char *check_live_blocks(const struct da_arena *arena)
{
    uint64_t blocks = 0;
    uint64_t bytes = 0;
    DA_TABLE_EACH (entry, arena->live) {
        uint64_t request = da_request_of(entry);
        uint64_t size = 0;
        devalloc_heap_block_size(arena->heap, entry->address, &size);
        if (!arena->native && size < da_arena_span(arena, request))
            return "a block is smaller than its request";
        if (arena->indexed && !da_tree_at(&arena->index, entry->address + arena->config.margin))
            return "a live block is not in the index";
        if (arena->paging.chunks &&
            !da_paging_covers(&arena->paging, entry->address, da_arena_span(arena, request)))
            return "a live block is not mapped";
        blocks++;
        bytes += request;
    }
    if (blocks != da_live_blocks(&arena->counters) || bytes != arena->counters.live_bytes)
        return "the live counters disagree with the blocks";
    DA_TREE_EACH (range, &arena->index)
        if (!blocks--)
            return "the index holds a block that is not live";
    return NULL;
}

/* The heap expects the retired blocks in its table, so they go back there for the while. */
static const char *check_heap(struct da_arena *arena)
{
    const uint64_t mark = UINT64_C(1) << 63;
    struct da_entry **retired = &arena->retired.first;
    while (arena->blocks && *retired) {
        struct da_entry *entry = *retired;
        *retired = entry->next;
        entry->tag |= mark;
        da_table_insert(arena->live, entry);
    }
    const char *problem = NULL;
    devalloc_heap_check(arena->heap, &problem);
    for (uint64_t i = 0; arena->blocks && i < arena->live->buckets; i++) {
        struct da_entry **link = da_table_bucket(arena->live, i);
        while (*link && (*link)->tag & mark) {
            struct da_entry *entry = *link;
            *link = entry->next;
            entry->tag &= ~mark;
            entry->next = *retired;
            *retired = entry;
        }
    }
    return problem;
}

static const char *check_locked(struct da_arena *arena)
{
    const char *problem = arena->heap ? check_heap(arena) : NULL;
    if (problem)
        return problem;
    uint64_t held =
        arena->native ? arena->counters.live_bytes : da_paging_mapped_bytes(&arena->paging);
    DA_TREE_EACH (range, &arena->holdings)
        held += range->size;
    if (held != arena->counters.held_bytes)
        return "the held counter disagrees with the regions";
    return arena->live ? check_live_blocks(arena) : NULL;
}

const char *da_arena_check(struct da_arena *arena)
{
    da_lock(&arena->growth_lock);
    da_lock(&arena->lock);
    const char *problem = check_locked(arena);
    da_unlock(&arena->lock);
    da_unlock(&arena->growth_lock);
    return problem;
}
