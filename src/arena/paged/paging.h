/*
 * The source over a da_pager: one heap has one huge range of addresses, and memory is mapped under
 * it a chunk at a time as blocks need it. A chunk that no block touches is idle.
 */
#pragma once

#include "arena/state.h"

extern const struct da_source da_paging_source DA_HIDDEN;

/* The size of a chunk, for an arena of this capacity and a pager of this granularity. */
uint64_t da_chunk_size_for(uint64_t capacity, uint64_t granularity);

/* As da_arena_each_mapping(). Needs the lock, and lets go of it for each visit. */
int da_paging_each_mapping(struct da_arena *arena,
                           int (*visit)(void *user, uint64_t start, uint64_t size), void *user);
