/* Questions about an address, and about the whole arena. */
#include "arena/arena.h"
#include "arena/paged/paging.h"
#include "arena/placement.h"

uint64_t da_new_block_id(void)
{
    static _Atomic uint64_t last = UINT64_C(1) << 48;
    return ++last;
}

static struct da_block *block_at(const struct da_arena *arena, uint64_t address)
{
    return arena->live.buckets ? (struct da_block *)da_table_find(&arena->live, address) : NULL;
}

enum da_standing da_arena_find(struct da_arena *arena, uint64_t address, uint64_t *size)
{
    da_lock(&arena->lock);
    const struct da_block *block = block_at(arena, address);
    if (block)
        *size = da_request_of(block);
    enum da_standing standing = block ? DA_FOUND : da_standing_of_other(arena, address);
    da_unlock(&arena->lock);
    return standing;
}

static enum da_standing find_inside(struct da_arena *arena, uint64_t address,
                                    struct da_block **block)
{
    if (da_standing_of_other(arena, address) == DA_FOREIGN)
        return DA_FOREIGN;
    if (!da_index_update(&arena->index, &arena->live, arena->counters.allocations))
        return DA_UNKNOWN;
    *block = (struct da_block *)da_index_search(&arena->index, &arena->live, address);
    bool holds = *block && address - (*block)->entry.address < da_request_of(*block);
    return holds ? DA_FOUND : DA_NOT_LIVE;
}

/* A block that is found has its note set. */
static enum da_standing find_holder(struct da_arena *arena, uint64_t address,
                                    struct da_block **block)
{
    *block = arena->native ? NULL : block_at(arena, address);
    enum da_standing standing = *block ? DA_FOUND : find_inside(arena, address, block);
    if (standing == DA_FOUND && !((*block)->entry.tag & DA_NOTED)) {
        (*block)->entry.tag |= DA_NOTED;
        (*block)->note = da_new_block_id() << DA_MARK_BITS;
    }
    return standing;
}

enum da_standing da_arena_describe(struct da_arena *arena, uint64_t address,
                                   struct da_description *description)
{
    struct da_block *block;
    da_lock(&arena->lock);
    enum da_standing standing = find_holder(arena, address, &block);
    if (standing == DA_FOUND) {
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
    return standing;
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

struct da_supply da_arena_supply(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_supply supply = {
        .idle_bytes = arena->keep.idle,
        .held_bytes = arena->counters.held_bytes,
        .live_bytes = arena->counters.live_bytes,
        .can_grow = arena->config.grow || arena->regions.stage != DA_STARTED,
    };
    DA_EACH_SOURCE (source, arena)
        supply.largest_fit = da_max(supply.largest_fit, (*source)->largest_fit(arena));
    da_unlock(&arena->lock);
    return supply;
}

uint64_t da_arena_largest_request(struct da_arena *arena, uint64_t room)
{
    da_lock(&arena->lock);
    uint64_t size = arena->sources[0]->largest_request(arena, room);
    da_unlock(&arena->lock);
    return size;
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
