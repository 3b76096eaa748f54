/* Between the arena's own files. Each of these needs the arena's lock held. */
#ifndef DEVALLOC_ARENA_INTERNAL_H
#define DEVALLOC_ARENA_INTERNAL_H

#include "arena/fast.h"

/* One piece of memory from the backing. The heap has the aligned part of it, as one region. */
struct da_holding {
    struct da_range range;
    bool kept;
};

struct da_indexed_block {
    struct da_range range; /* the block as the program sees it */
    uint64_t id;           /* 0 until somebody asks */
    bool marked;
};

/* Makes the heap and the table of live blocks, unless that is done. False without host memory. */
bool da_arena_prepare(struct da_arena *arena);

/* Serves a request from the heap as it is, and counts it. */
enum devalloc_status da_arena_place(struct da_arena *arena, uint64_t size, uint64_t *address);

/* Gives each pool that a new block draws on a spare, so that recording the block cannot fail. */
bool da_arena_have_records(struct da_arena *arena);
/* Counts a block that the heap has just given. Returns the address that the program gets. */
uint64_t da_arena_record_block(struct da_arena *arena, uint64_t start, uint64_t size);

/* DA_NOT_LIVE or DA_FOREIGN. */
enum da_standing da_arena_standing(const struct da_arena *arena, uint64_t address);

void da_arena_count_held(struct da_arena *arena, uint64_t size);
void da_arena_count_given_back(struct da_arena *arena, uint64_t size);
/* Takes as much of `wanted` as the limit allows; 0 if that is less than `needed`. Needs no lock. */
uint64_t da_arena_charge(struct da_arena *arena, uint64_t wanted, uint64_t needed);
/* For memory that the limit counted and that the arena no longer holds. Needs no lock. */
void da_arena_refund(struct da_arena *arena, uint64_t size);

/* Whether a trim would give it back. */
bool da_arena_is_spare(const struct da_arena *arena, const struct da_holding *holding);
/* The least that the backing must give for this request; 0 if no device has that much. */
uint64_t da_arena_needed_for(const struct da_arena *arena, uint64_t size);

void da_arena_say_starting_small(uint64_t reservation);

/* `record` is from `index_records`. */
void da_index_insert(struct da_arena *arena, struct da_indexed_block *record,
                     const struct da_entry *entry);
void da_index_remove(struct da_arena *arena, uint64_t address);

static inline void da_arena_observe(const struct da_arena *arena, enum da_action action,
                                    uint64_t address, uint64_t size)
{
    if (arena->config.observe)
        arena->config.observe(arena->config.observer, action, address, size);
}

/* The backing may wait for the device, so other threads get the arena meanwhile. */
static inline void da_arena_before_backing(struct da_arena *arena)
{
    if (!arena->config.observe)
        da_unlock(&arena->lock);
}

static inline void da_arena_after_backing(struct da_arena *arena)
{
    if (!arena->config.observe)
        da_lock(&arena->lock);
}

static inline struct da_allocation da_failure(enum da_outcome outcome)
{
    return (struct da_allocation){.outcome = outcome};
}

static inline struct da_allocation da_backing_failure(int error)
{
    return error == DA_BACKING_FULL ? da_failure(DA_DEVICE_FULL)
                                    : (struct da_allocation){DA_BACKING_FAILED, error, 0};
}

static inline uint64_t da_live_blocks(const struct da_counters *counters)
{
    return counters->allocations - counters->frees - counters->dropped_blocks;
}

/* What the heap is asked for. */
static inline uint64_t da_arena_span(const struct da_arena *arena, uint64_t size)
{
    return da_round_up(size, arena->config.alignment) + 2 * arena->config.margin;
}

#endif
