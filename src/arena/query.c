/* Questions about an address, and about the whole arena. */
#include "arena/arena.h"
#include "arena/paged/paging.h"
#include "arena/placement.h"
#include "arena/regions/regions.h"

uint64_t da_new_block_id(void)
{
    static _Atomic uint64_t last = UINT64_C(1) << 48;
    return ++last;
}

static struct da_block *block_at(const struct da_arena *arena, uint64_t address)
{
    return (struct da_block *)da_table_find(&arena->live, address);
}

enum da_address_status da_arena_find(struct da_arena *arena, uint64_t address,
                                     struct da_found *found)
{
    da_lock(&arena->lock);
    const struct da_block *block = block_at(arena, address);
    if (block)
        *found = (struct da_found){da_request_of(block), arena->retired.blocks != 0,
                                   da_area_of(block)->sharing == DA_SEALED};
    enum da_address_status status = block ? DA_FOUND : da_status_of_other(arena, address);
    da_unlock(&arena->lock);
    return status;
}

static enum da_address_status find_inside(struct da_arena *arena, uint64_t address,
                                          struct da_block **block)
{
    if (da_status_of_other(arena, address) == DA_FOREIGN)
        return DA_FOREIGN;
    if (!da_index_update(&arena->index, &arena->live, arena->counters.allocations))
        return DA_UNKNOWN;
    *block = (struct da_block *)da_index_search(&arena->index, &arena->live, address);
    bool holds = *block && address - (*block)->entry.address < da_request_of(*block);
    return holds ? DA_FOUND : DA_NOT_LIVE;
}

/* Finds the live block that holds `address`, and gives it an id if it has none. */
static enum da_address_status find_holder(struct da_arena *arena, uint64_t address,
                                          struct da_block **block)
{
    *block = block_at(arena, address);
    enum da_address_status status = *block ? DA_FOUND : find_inside(arena, address, block);
    if (status == DA_FOUND && !((*block)->entry.tag & DA_NOTED)) {
        (*block)->entry.tag |= DA_NOTED;
        (*block)->note = da_new_block_id() << DA_MARK_BITS;
    }
    return status;
}

enum da_address_status da_arena_describe(struct da_arena *arena, uint64_t address,
                                         struct da_description *description)
{
    struct da_block *block;
    da_lock(&arena->lock);
    enum da_address_status status = find_holder(arena, address, &block);
    if (status == DA_FOUND) {
        const struct da_area *area = da_area_of(block);
        bool paged = area->source == &da_paging_source;
        *description = (struct da_description){
            .address = block->entry.address,
            .size = da_request_of(block),
            .id = block->note >> DA_MARK_BITS,
            .region_base = paged ? 0 : area->range.base,
            .region_size = paged ? 0 : area->range.size,
            .marks = da_marks_of(block),
            .paged = paged,
        };
    }
    da_unlock(&arena->lock);
    return status;
}

void da_arena_mark(struct da_arena *arena, uint64_t address, unsigned clear, unsigned set)
{
    const uint64_t marks = (1U << DA_MARK_BITS) - 1;
    struct da_block *block;
    da_lock(&arena->lock);
    if (find_holder(arena, address, &block) == DA_FOUND)
        block->note = (block->note & ~(clear & marks)) | (set & marks);
    da_unlock(&arena->lock);
}

bool da_arena_export(struct da_arena *arena, uint64_t address)
{
    da_lock(&arena->lock);
    struct da_block *block = block_at(arena, address);
    bool is_sealed = block && da_region_seal(arena, block);
    da_unlock(&arena->lock);
    return is_sealed;
}

struct da_space da_arena_space(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_space space = {
        .idle_bytes = arena->keep.idle,
        .held_bytes = arena->counters.held_bytes,
        .live_bytes = arena->counters.live_bytes,
        .pending_bytes = arena->retired.bytes + arena->bytes_in_batches,
        .can_grow = arena->config.grow || arena->regions.stage != DA_STARTED,
    };
    DA_EACH_SOURCE (source, arena)
        space.largest_fit = da_max(space.largest_fit, (*source)->largest_fit(arena));
    da_unlock(&arena->lock);
    return space;
}

uint64_t da_arena_idle_bytes(struct da_arena *arena)
{
    da_lock(&arena->lock);
    uint64_t idle = arena->keep.idle;
    da_unlock(&arena->lock);
    return idle;
}

uint64_t da_arena_obtainable(struct da_arena *arena, uint64_t driver_free, uint64_t allowed)
{
    const struct da_arena_config *config = &arena->config;
    struct da_space own = da_arena_space(arena);
    uint64_t fresh = own.can_grow ? da_min(driver_free, allowed) : 0;
    if (!config->grow && config->reservation)
        fresh = da_min(fresh, config->reservation);
    /* Under a limit or in a fixed arena, the driver cannot serve what rounding makes too large. */
    if (allowed != UINT64_MAX || !config->grow) {
        da_lock(&arena->lock);
        fresh = arena->sources[0]->largest_request(arena, fresh);
        da_unlock(&arena->lock);
    }
    return da_max(fresh, own.largest_fit);
}

struct da_counters da_arena_counters(struct da_arena *arena)
{
    bool locked = da_lock_or_give_up(&arena->lock);
    struct da_counters counters = arena->counters;
    counters.live_blocks = da_live_blocks(&counters);
    if (!locked)
        return counters;
    counters.host_bytes = arena->host.bytes;
    DA_EACH_SOURCE (source, arena)
        (*source)->measure(arena, &counters);
    da_unlock(&arena->lock);
    return counters;
}
