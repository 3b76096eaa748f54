/*
 * Finds a live block from an address inside it, which the hash table cannot.
 *
 * Allocations only write their address in a ring, and frees do nothing. A search first moves the
 * ring's addresses into a tree, and drops from the tree any that it meets and that are dead.
 */
#pragma once

#include "base/slabs.h"
#include "base/table.h"
#include "base/tree.h"

struct da_index {
    uint64_t *ring; /* NULL until the first search */
    uint64_t mask;
    uint64_t seen; /* allocations that the tree knows */
    struct da_tree starts;
    uint64_t count;
    struct da_slabs records;
};

/* Takes no memory yet. */
struct da_index da_index_start(struct da_host *host);
void da_index_clear(struct da_index *index);

/* `number` counts the allocations before this one. */
DA_INLINE void da_index_note(struct da_index *index, uint64_t number, uint64_t address)
{
    if (DA_UNLIKELY(index->ring))
        index->ring[number & index->mask] = address;
}

/* Brings the tree up to date, as each search needs. False when the host has no memory. */
bool da_index_update(struct da_index *index, const struct da_table *live, uint64_t allocations);

/* The last live block that starts at or below `address`, or NULL. */
struct da_entry *da_index_search(struct da_index *index, const struct da_table *live,
                                 uint64_t address);
