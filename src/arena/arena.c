/* An arena's life: making it, dropping it and reading its counters. */
#include <string.h>

#include "arena/internal.h"
#include "arena/paging.h"

struct da_arena_config da_arena_config_from(const struct da_settings *settings,
                                            uint64_t device_bytes)
{
    bool guarded = settings->checks & DA_CHECK_GUARD && strcmp(settings->strategy, DA_NATIVE) != 0;
    return (struct da_arena_config){
        .strategy = settings->strategy,
        .alignment = DA_MIN_ALIGNMENT,
        .reservation = da_amount_bytes(settings->arena_size, device_bytes),
        .grow = settings->arena_grow,
        .margin = guarded ? DA_MIN_ALIGNMENT : 0,
    };
}

void da_arena_init(struct da_arena *arena, const struct da_arena_config *config)
{
    *arena = (struct da_arena){
        .alignment_mask = config->alignment - 1,
        .config = *config,
        .native = !strcmp(config->strategy, DA_NATIVE),
        .host = da_host_start(config->host),
        .own_entries = da_pool_start(&arena->host, sizeof(struct da_entry)),
        .index_records = da_pool_start(&arena->host, sizeof(struct da_indexed_block)),
        .holding_records = da_pool_start(&arena->host, sizeof(struct da_holding)),
    };
    /* Paging gains nothing where one reservation is all that there will be. */
    if (arena->native || !config->grow)
        arena->config.pager = NULL;
}

bool da_arena_prepare(struct da_arena *arena)
{
    if (arena->live)
        return true;
    const struct da_arena_config *config = &arena->config;
    if (!arena->native && !arena->heap &&
        devalloc_heap_create(config->strategy, config->alignment, &arena->host.memory,
                             &arena->heap) != DEVALLOC_OK)
        return false;

    const struct da_strategy *strategy = arena->heap ? arena->heap->strategy : NULL;
    if (strategy == &da_tlsf || strategy == &da_segregated_fit) {
        arena->blocks = da_blocks_of(arena->heap);
        arena->live = &arena->blocks->live;
        if (strategy == &da_tlsf && !config->observe && !config->margin && !config->pager)
            arena->fast = arena->blocks;
    } else if (da_table_init(&arena->own_table, &arena->host)) {
        arena->live = &arena->own_table;
    }
    return arena->live != NULL;
}

/* A trace shows these as frees, since their addresses will be seen again. */
static void drop_live_blocks(struct da_arena *arena)
{
    if (arena->live && arena->config.observe)
        DA_TABLE_EACH (entry, arena->live)
            da_arena_observe(arena, DA_FREE, entry->address + arena->config.margin,
                             da_request_of(entry));
    struct da_counters *counters = &arena->counters;
    counters->dropped_blocks += da_live_blocks(counters);
    counters->dropped_bytes += counters->live_bytes;
    counters->live_bytes = 0;
}

void da_arena_drop(struct da_arena *arena)
{
    da_lock(&arena->growth_lock);
    da_lock(&arena->lock);
    drop_live_blocks(arena);
    da_arena_refund(arena, arena->counters.held_bytes);
    arena->counters.held_bytes = 0;

    da_paging_drop(arena);
    devalloc_heap_destroy(arena->heap);
    da_table_destroy(&arena->own_table);
    da_pool_clear(&arena->own_entries);
    da_pool_clear(&arena->index_records);
    da_pool_clear(&arena->holding_records);
    arena->heap = NULL;
    arena->fast = arena->blocks = NULL;
    arena->live = NULL;
    arena->index = arena->holdings = (struct da_tree){0};
    arena->indexed = arena->started = false;
    arena->policy = (struct da_policy){0};
    arena->retired = (struct da_batch){.generation = arena->retired.generation + 1};
    da_unlock(&arena->lock);
    da_unlock(&arena->growth_lock);
}

void da_arena_count_failure(struct da_arena *arena, uint64_t size)
{
    da_lock(&arena->lock);
    arena->counters.failures++;
    da_arena_observe(arena, DA_ALLOCATE_FAILURE, 0, size);
    da_unlock(&arena->lock);
}

struct da_counters da_arena_counters(struct da_arena *arena)
{
    bool locked = da_lock_or_give_up(&arena->lock);
    struct da_counters counters = arena->counters;
    counters.live_blocks = da_live_blocks(&counters);
    if (!locked)
        return counters;
    struct devalloc_heap_stats heap = {0};
    if (arena->heap)
        devalloc_heap_get_stats(arena->heap, &heap);
    counters.largest_free_bytes =
        arena->paging.chunks ? da_paging_largest_free(arena) : heap.largest_free_bytes;
    counters.host_bytes = heap.host_bytes + arena->host.bytes;
    da_unlock(&arena->lock);
    return counters;
}
