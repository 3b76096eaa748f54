/* A trace's live blocks by arena and pointer, each with a small number that is then used again. */
#pragma once

#include "base/directory.h"

struct da_live_block {
    struct da_entry entry; /* its address is the pointer, and its tag the arena */
    uint64_t size;
    uint32_t slot; /* stays with the record, so it is below the most that were ever live */
};

/* Empty when zeroed. Must not move once it has been used. */
struct da_live_blocks {
    struct da_host host;
    struct da_directory directory;
};

static inline void da_live_blocks_clear(struct da_live_blocks *live)
{
    da_directory_destroy(&live->directory);
}

/* The link to the block, or NULL if it is not live. */
static inline struct da_entry **da_live_blocks_find(const struct da_live_blocks *live,
                                                    uint32_t arena, uint64_t pointer)
{
    struct da_entry **link =
        live->directory.made ? da_table_chain(&live->directory.table, pointer) : NULL;
    while (link && *link && ((*link)->address != pointer || (*link)->tag != arena))
        link = &(*link)->next;
    return link && *link ? link : NULL;
}

/* Adds a block that is not live yet. NULL when the host has no memory. */
static inline struct da_live_block *da_live_blocks_add(struct da_live_blocks *live, uint32_t arena,
                                                       uint64_t pointer)
{
    struct da_directory *directory = &live->directory;
    if (!directory->table.buckets) {
        live->host = da_host_start(NULL);
        if (da_directory_init(directory, &live->host, sizeof(struct da_live_block)) != DEVALLOC_OK)
            return NULL;
    }
    bool is_new = !directory->spare;
    struct da_live_block *block = da_directory_add(directory, pointer);
    if (block)
        block->entry.tag = arena;
    if (block && is_new)
        block->slot = (uint32_t)directory->made - 1;
    return block;
}

/*
 * Removes a block, or gives NULL if it is not live. Its size and slot stay until the next is added.
 */
static inline struct da_live_block *da_live_blocks_remove(struct da_live_blocks *live,
                                                          uint32_t arena, uint64_t pointer)
{
    struct da_entry **link = da_live_blocks_find(live, arena, pointer);
    struct da_entry *entry = link ? *link : NULL;
    if (entry) {
        *link = entry->next;
        da_directory_give(&live->directory, entry);
    }
    return (struct da_live_block *)entry;
}
