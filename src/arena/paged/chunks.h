/*
 * The chunks of a paged range: which blocks touch each, and mapping and unmapping them. Every call
 * needs the lock, and those marked * let go of it.
 */
#pragma once

#include "arena/state.h"

struct da_chunk_use {
    uint32_t live;      /* blocks that touch it; one more if it is kept */
    uint32_t users;     /* live and retired blocks, and calls of da_paging_each_mapping() */
    uint64_t reclaimed; /* the number of the last reclaim that touched it */
    enum {
        DA_UNMAPPED,
        DA_CHANGING, /* a thread is in the pager for it */
        DA_MAPPED
    } state;
};

/* Chunks by number: from `first` up to but not including `end`. */
struct da_chunk_run {
    uint64_t first;
    uint64_t end;
};

static inline uint64_t da_chunk_start(const struct da_paging *paging, uint64_t chunk)
{
    return paging->area.range.base + (chunk << paging->shift);
}

static inline uint64_t da_chunk_at(const struct da_paging *paging, uint64_t address)
{
    return (address - paging->area.range.base) >> paging->shift;
}

static inline bool da_chunk_is_mapped(const struct da_paging *paging, uint64_t chunk)
{
    return chunk < paging->reached && paging->chunks[chunk].state == DA_MAPPED;
}

struct da_chunk_run da_chunks_under(const struct da_arena *arena, const struct da_block *block);
/* The bytes of these chunks that are not mapped. */
uint64_t da_chunks_missing(const struct da_paging *paging, struct da_chunk_run chunks);

/* The first of these chunks, and those that follow it in the same state. */
struct da_chunk_run da_chunks_alike(const struct da_paging *paging, struct da_chunk_run chunks);

/* The three steps of a block's life. The last gives it back to the heap. */
void da_chunks_occupy(struct da_arena *arena, struct da_chunk_run chunks);
void da_chunks_retire(struct da_arena *arena, const struct da_block *block);
void da_chunks_reclaim(struct da_arena *arena, struct da_block *block);

/* (*) Unmaps `amount` of idle chunks, if the device is idle or may be waited for. Says how much. */
uint64_t da_chunks_shed(struct da_arena *arena, uint64_t amount, bool may_wait);

/*
 * (*) Both map chunks that are occupied, and give DA_DONE, a failure, or DA_CHANGED if the arena
 * was dropped. da_chunks_map() maps them in pieces of so many chunks; after a failure, the pieces
 * before it stay. da_chunks_map_missing() makes each chunk a piece, so that it can go back alone,
 * and unmaps idle ones if it needs the room.
 */
struct da_allocation da_chunks_map(struct da_arena *arena, struct da_chunk_run chunks,
                                   uint64_t in_a_piece);
struct da_allocation da_chunks_map_missing(struct da_arena *arena, struct da_chunk_run chunks);
