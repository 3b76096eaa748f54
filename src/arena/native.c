#include "arena/native.h"

#include "arena/placement.h"
#include "arena/source.h"

bool da_native_adopt(struct da_arena *arena, uint64_t address, uint64_t size)
{
    enum da_outcome why;
    struct da_block *block = da_whole(arena, &arena->driver_area, address, size, &why);
    if (!block)
        return false;
    da_count_held(arena, address, size);
    da_serve(arena, block);
    return true;
}

void da_native_forget(struct da_arena *arena, struct da_block *block)
{
    da_count_given_back(arena, da_request_of(block));
    da_uncut(arena, block);
}

static void release(struct da_arena *arena, uint64_t address, uint64_t size)
{
    uint64_t generation = da_suspend(arena);
    arena->config.backing->release(arena->config.backing, address, size);
    da_resume(arena, generation);
}

static struct da_allocation reuse(struct da_arena *arena, uint64_t size)
{
    (void)arena, (void)size;
    return da_outcome_only(DA_NO_ROOM);
}

static struct da_allocation grow(struct da_arena *arena, uint64_t size, enum da_effort effort)
{
    (void)effort;
    /* The record comes first, since giving the block back could wait for the device. */
    if (!arena->block_records.spare && !da_slabs_grow(&arena->block_records))
        return da_outcome_only(DA_HOST_FULL);
    if (!da_charge(arena, size, size))
        return da_outcome_only(DA_OVER_LIMIT);
    uint64_t address = 0;
    uint64_t generation = da_suspend(arena);
    int error = arena->config.backing->reserve(arena->config.backing, size, &address);
    bool dropped = !da_resume(arena, generation);
    if (!error && !dropped && da_native_adopt(arena, address, size))
        return (struct da_allocation){.outcome = DA_SERVED, .address = address};
    da_refund(arena, size);
    if (error)
        return da_backing_failure(error);
    if (dropped)
        return da_outcome_only(DA_NO_ROOM);
    release(arena, address, size);
    return da_outcome_only(DA_HOST_FULL);
}

static void reclaim(struct da_arena *arena, struct da_block *block)
{
    uint64_t address = block->entry.address;
    uint64_t size = da_request_of(block);
    da_native_forget(arena, block);
    release(arena, address, size);
}

static uint64_t give_back(struct da_arena *arena, uint64_t amount)
{
    (void)arena, (void)amount;
    return 0;
}

static uint64_t largest_request(struct da_arena *arena, uint64_t room)
{
    (void)arena;
    return room;
}

static uint64_t largest_fit(struct da_arena *arena)
{
    (void)arena;
    return 0;
}

static void measure(struct da_arena *arena, struct da_counters *counters)
{
    (void)arena, (void)counters;
}

static void drop(struct da_arena *arena)
{
    arena->driver_area = (struct da_area){.live_blocks = 1, .source = &da_native_source};
}

static const char *check(struct da_arena *arena, uint64_t *held, uint64_t *idle)
{
    (void)idle;
    *held += arena->counters.live_bytes;
    return NULL;
}

const struct da_source da_native_source = {
    .reuse = reuse,
    .grow = grow,
    .reclaim = reclaim,
    .give_back = give_back,
    .largest_request = largest_request,
    .largest_fit = largest_fit,
    .measure = measure,
    .drop = drop,
    .check = check,
};
