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

/* DA_NOT_LIVE or DA_FOREIGN. */
enum da_standing da_arena_standing(const struct da_arena *arena, uint64_t address);

void da_arena_count_held(struct da_arena *arena, uint64_t size);
void da_arena_count_given_back(struct da_arena *arena, uint64_t size);
/* For memory that the limit counted and that the arena no longer holds. Needs no lock. */
void da_arena_refund(struct da_arena *arena, uint64_t size);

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
