/* An arena's life, and the calls that take memory from its sources or give it back. */
#include "arena/arena.h"

#include "arena/bound.h"
#include "arena/paged/paging.h"
#include "arena/placement.h"
#include "arena/regions/regions.h"
#include "arena/room.h"
#include "arena/source.h"
#include "base/message.h"

void da_arena_init(struct da_arena *arena, const struct da_arena_config *config)
{
    *arena = (struct da_arena){
        .index = da_index_start(&arena->host),
        .live = da_table_none(),
        .lowest = UINT64_MAX,
        .config = *config,
        .sources = {&da_regions_source},
        .charged.kind = config->kind,

        .host = da_host_start(config->host),
        .area_records = da_slabs_start(&arena->host, sizeof(struct da_area)),
        .block_records = da_slabs_start(&arena->host, sizeof(struct da_block)),
    };
    da_keep_init_for(&arena->keep, config);
    /* A fixed arena is one reservation for good, so paging would gain it nothing. */
    if (config->pager && config->grow) {
        arena->sources[0] = &da_paging_source;
        arena->sources[1] = &da_regions_source;
    }
    arena->next = config->balance->machine->arenas;
    config->balance->machine->arenas = arena;
}

/* Makes the table of live blocks, unless that is done. False without host memory. */
static bool prepare(struct da_arena *arena)
{
    if (arena->live.buckets)
        return true;
    if (!da_table_init(&arena->live, &arena->host))
        return false;
    arena->fast = !arena->config.margin && !arena->config.observe &&
                  da_strategy_named(arena->config.strategy) == &da_tlsf;
    return true;
}

/* Forgets every live block of its own. Its guests are dropped one by one. */
static void drop_live_blocks(struct da_arena *arena)
{
    if (arena->config.observe)
        DA_TABLE_EACH (entry, &arena->live)
            da_observe(arena, DA_DROP, entry->address, da_request_of((struct da_block *)entry));
    struct da_counters *counters = &arena->counters;
    counters->dropped_blocks += da_live_blocks(counters) - arena->guest_blocks;
    counters->dropped_bytes += counters->live_bytes - arena->guest_bytes;
    counters->live_bytes = arena->guest_bytes;
    arena->fast = false;
    arena->other_changes++;
    da_table_destroy(&arena->live);
    da_index_clear(&arena->index);
    da_slabs_clear(&arena->block_records);
    arena->retired = (struct da_batch){.generation = arena->retired.generation + 1};
    arena->bytes_in_batches = 0;
}

void da_arena_drop(struct da_arena *arena)
{
    da_lock(&arena->lock);
    drop_live_blocks(arena);
    da_balance_release(arena->config.balance, arena->charged);
    arena->charged.bytes = arena->charged.footprint = 0;
    arena->counters.held_bytes = arena->guest_bytes;
    arena->areas = (struct da_tree){0};
    da_slabs_clear(&arena->area_records);
    arena->bound.spare = (int64_t)arena->bound.share;
    arena->bound.has_run_out = false;
    arena->keep.idle = 0;
    da_bound_release(arena);
    da_keep_init_for(&arena->keep, &arena->config);
    /* Paging is dropped last, since that lets go of the lock. */
    da_regions_source.drop(arena);
    da_paging_source.drop(arena);
    da_unlock(&arena->lock);
}

static struct da_allocation reuse(struct da_arena *arena, uint64_t size)
{
    struct da_allocation result = da_outcome_only(prepare(arena) ? DA_NO_ROOM : DA_HOST_FULL);
    DA_EACH_SOURCE (source, arena)
        if (result.outcome == DA_NO_ROOM)
            result = (*source)->reuse(arena, size);
    return result;
}

static void stop_paging(struct da_arena *arena)
{
    if (arena->sources[0] != &da_paging_source)
        return;
    arena->sources[0] = &da_regions_source;
    arena->sources[1] = &da_paging_source;
    da_message("DEVALLOC_BACKING=vmm does not work on this device; using regions");
}

static uint64_t give_back(struct da_arena *arena, uint64_t amount)
{
    uint64_t given = 0;
    DA_EACH_SOURCE (source, arena)
        if (given < amount)
            given += (*source)->give_back(arena, amount - given);
    arena->keep.owed = 0;
    da_bound_release(arena);
    DA_ASSERT_SOUND(da_arena_check_in_passing(arena));
    return given;
}

static struct da_allocation serve_from_regions(struct da_arena *arena, uint64_t size,
                                               enum da_effort effort)
{
    struct da_allocation result;
    do {
        result = reuse(arena, size);
        if (result.outcome == DA_NO_ROOM)
            result = da_regions_source.grow(arena, size, effort);
    } while (result.outcome == DA_CHANGED);
    return result;
}

/*
 * Grows the first source. If that is paging and it fails, a region serves the request. Paging is
 * then given up only if the region worked, which shows that the device itself is sound.
 */
static struct da_allocation ask_sources(struct da_arena *arena, uint64_t size,
                                        enum da_effort effort)
{
    if (arena->paging.cannot_unmap)
        stop_paging(arena);
    const struct da_source *first = arena->sources[0];
    struct da_allocation result = first->grow(arena, size, effort);
    bool failed = result.outcome == DA_BACKING_FAILED;
    bool is_last_chance = effort == DA_LAST_RESORT && da_lacks_room(result.outcome);
    if (first != &da_paging_source || !(failed || is_last_chance))
        return result;
    result = serve_from_regions(arena, size, effort);
    if (result.outcome == DA_SERVED && (failed || arena->paging.refuses_all))
        stop_paging(arena);
    return result;
}

struct da_allocation da_arena_allocate(struct da_arena *arena, uint64_t size, enum da_effort effort)
{
    if (size >= DA_LARGEST_REQUEST)
        return da_outcome_only(effort == DA_REUSE || effort == DA_ANY_HOLE ? DA_NO_ROOM
                                                                           : DA_DEVICE_FULL);
    da_lock(&arena->lock);
    uint64_t driver_allocations = arena->counters.driver_allocations;
    struct da_allocation result;
    do {
        arena->bound.refused = false;
        result = reuse(arena, size);
        if (result.outcome == DA_NO_ROOM && effort != DA_REUSE)
            result = effort == DA_ANY_HOLE ? da_serve_anywhere(arena, size)
                                           : ask_sources(arena, size, effort);
    } while (result.outcome == DA_CHANGED);
    assert(result.outcome != DA_DONE);
    result.grew = arena->counters.driver_allocations != driver_allocations;
    DA_ASSERT_SOUND(da_arena_check_in_passing(arena));
    da_unlock(&arena->lock);
    return result;
}

void da_arena_count_failure(struct da_arena *arena)
{
    da_lock(&arena->lock);
    arena->counters.failures++;
    da_unlock(&arena->lock);
}

void da_arena_count_guest(struct da_arena *arena, enum da_action action, uint64_t size)
{
    struct da_counters *counters = &arena->counters;
    uint64_t sign = action == DA_ALLOCATE ? 1 : UINT64_MAX;
    assert(action != DA_ALLOCATE_FAILURE);
    da_lock(&arena->lock);
    arena->guest_blocks += sign;
    arena->guest_bytes += sign * size;
    counters->live_bytes += sign * size;
    counters->held_bytes += sign * size;
    counters->peak_live_bytes = da_max(counters->peak_live_bytes, counters->live_bytes);
    counters->peak_held_bytes = da_max(counters->peak_held_bytes, counters->held_bytes);
    if (action == DA_DROP) {
        counters->dropped_blocks++;
        counters->dropped_bytes += size;
    } else {
        counters->guests += sign;
    }
    da_unlock(&arena->lock);
}

enum da_surplus da_arena_review(struct da_arena *arena)
{
    struct da_keep *keep = &arena->keep;
    da_lock(&arena->lock);
    da_bound_cover_idle(arena);
    da_keep_review(keep);
    enum da_surplus surplus = keep->idle > keep->cap  ? DA_PAST_BOUND
                              : da_keep_surplus(keep) ? DA_PAST_KEEP
                                                      : DA_NO_SURPLUS;
    if (!surplus)
        keep->owed = 0;
    da_unlock(&arena->lock);
    return surplus;
}

uint64_t da_arena_give_back(struct da_arena *arena)
{
    da_lock(&arena->lock);
    uint64_t frees = arena->counters.driver_frees;
    bool ends_a_trade =
        arena->keep.owed && !arena->regions.spent && arena->sources[0] == &da_regions_source;
    uint64_t given = give_back(arena, da_keep_surplus(&arena->keep));
    da_keep_note_given_back(&arena->keep, given);
    frees = arena->counters.driver_frees - frees;
    arena->keep.pieces_given += frees;
    arena->counters.trade_calls += ends_a_trade ? frees : 0;
    da_unlock(&arena->lock);
    return given;
}

uint64_t da_arena_trim_by(struct da_arena *arena, uint64_t amount)
{
    da_lock(&arena->lock);
    uint64_t given = give_back(arena, amount);
    da_unlock(&arena->lock);
    return given;
}

int da_arena_each_mapping(struct da_arena *arena,
                          int (*visit)(void *user, uint64_t start, uint64_t size), void *user)
{
    da_lock(&arena->lock);
    int error = da_paging_each_mapping(arena, visit, user);
    da_unlock(&arena->lock);
    return error;
}
