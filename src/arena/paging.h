/*
 * An arena over a da_pager: the heap has one huge range of addresses, and memory is mapped under it
 * a chunk at a time as blocks need it. Chunks that no block touches are unmapped under pressure.
 * Each call needs the arena's lock, and those that reach the pager need the growth lock too.
 */
#ifndef DEVALLOC_ARENA_PAGING_H
#define DEVALLOC_ARENA_PAGING_H

#include "arena/arena.h"

uint64_t da_paging_chunk_size(const struct da_arena_config *config);
bool da_paging_covers(const struct da_paging *paging, uint64_t start, uint64_t size);

/* If the pager has no addresses to give, the arena stops paging, and takes regions from then on. */
struct da_allocation da_paging_allocate(struct da_arena *arena, uint64_t size);

uint64_t da_paging_trim(struct da_arena *arena);
uint64_t da_paging_idle_bytes(struct da_arena *arena);
/* The largest free range that is mapped. */
uint64_t da_paging_largest_free(const struct da_arena *arena);
uint64_t da_paging_mapped_bytes(const struct da_paging *paging);

/* Unmaps everything without waiting for the device, and gives the addresses back. */
void da_paging_drop(struct da_arena *arena);

#endif
