/* The end of a block's life: at once, or retired first and reclaimed later. */
#include "arena/arena.h"
#include "arena/placement.h"
#include "arena/source.h"

/* Ends a block's life as far as the program can tell. NULL if no live block starts there. */
static struct da_block *end_life(struct da_arena *arena, uint64_t address,
                                 enum da_address_status *status)
{
    struct da_block *block = (struct da_block *)da_table_remove(&arena->live, address);
    *status = block ? DA_FOUND : da_status_of_other(arena, address);
    if (!block)
        return NULL;
    const struct da_source *source = da_area_of(block)->source;
    if (source->retire)
        source->retire(arena, block);
    da_end_life(arena, block);
    da_observe(arena, DA_FREE, address, da_request_of(block));
    return block;
}

DA_INLINE void reclaim(struct da_arena *arena, struct da_block *block)
{
    if (DA_LIKELY(da_area_of(block)->fast))
        da_reclaim_fast(arena, block);
    else
        da_area_of(block)->source->reclaim(arena, block);
}

enum da_address_status da_arena_free(struct da_arena *arena, uint64_t address)
{
    enum da_address_status status;
    da_lock(&arena->lock);
    struct da_block *block = end_life(arena, address, &status);
    if (block)
        reclaim(arena, block);
    da_unlock(&arena->lock);
    return status;
}

void da_arena_cancel_free(struct da_arena *arena)
{
    da_lock(&arena->lock);
    assert(arena->waits);
    arena->waits--;
    da_unlock(&arena->lock);
}

bool da_arena_await_frees(struct da_arena *arena, unsigned milliseconds)
{
    uint64_t deadline = da_milliseconds() + milliseconds;
    da_lock(&arena->lock);
    while (arena->waits && da_milliseconds() < deadline)
        da_pause(arena);
    bool have_ended = !arena->waits;
    da_unlock(&arena->lock);
    return have_ended;
}

enum da_address_status da_arena_retire(struct da_arena *arena, uint64_t address)
{
    enum da_address_status status;
    da_lock(&arena->lock);
    struct da_block *block = end_life(arena, address, &status);
    if (block)
        da_batch_add(&arena->retired, block);
    da_unlock(&arena->lock);
    return status;
}

enum da_address_status da_arena_retire_alone(struct da_arena *arena, uint64_t address,
                                             struct da_batch *batch)
{
    enum da_address_status status;
    da_lock(&arena->lock);
    *batch = (struct da_batch){.generation = arena->retired.generation};
    struct da_block *block = end_life(arena, address, &status);
    if (block)
        da_batch_add(batch, block);
    arena->bytes_in_batches += batch->bytes;
    da_unlock(&arena->lock);
    return status;
}

struct da_batch da_arena_peek_retired(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_batch batch = {.blocks = arena->retired.blocks, .bytes = arena->retired.bytes};
    da_unlock(&arena->lock);
    return batch;
}

struct da_batch da_arena_take_retired(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_batch batch = arena->retired;
    arena->retired = (struct da_batch){.generation = batch.generation};
    arena->bytes_in_batches += batch.bytes;
    da_unlock(&arena->lock);
    return batch;
}

/* Counts a batch as no longer out. False, and nothing is counted, if it is from before a drop. */
static bool come_back(struct da_arena *arena, const struct da_batch *batch)
{
    if (batch->generation != arena->retired.generation)
        return false;
    assert(arena->bytes_in_batches >= batch->bytes);
    arena->bytes_in_batches -= batch->bytes;
    return true;
}

void da_arena_reclaim(struct da_arena *arena, struct da_batch batch)
{
    if (!batch.first)
        return;
    da_lock(&arena->lock);
    struct da_entry *next = come_back(arena, &batch) ? batch.first : NULL;
    while (next) {
        struct da_block *block = (struct da_block *)next;
        next = next->next;
        reclaim(arena, block);
    }
    da_unlock(&arena->lock);
}

/* Joins the two lists by walking the shorter, since every free during a capture comes here. */
void da_arena_put_back(struct da_arena *arena, struct da_batch batch)
{
    if (!batch.first)
        return;
    da_lock(&arena->lock);
    if (come_back(arena, &batch)) {
        struct da_entry *next = batch.first;
        if (batch.blocks > arena->retired.blocks) {
            next = arena->retired.first;
            arena->retired = batch;
        }
        while (next) {
            struct da_block *block = (struct da_block *)next;
            next = next->next;
            da_batch_add(&arena->retired, block);
        }
    }
    da_unlock(&arena->lock);
}

uint64_t da_arena_pending_bytes(struct da_arena *arena)
{
    da_lock(&arena->lock);
    uint64_t bytes = arena->retired.bytes + arena->bytes_in_batches;
    da_unlock(&arena->lock);
    return bytes;
}
