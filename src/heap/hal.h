/*
 * The paper's hybrid array list: extents in address order, in a linked list of page-sized arrays.
 *
 * With n extents and m to a chunk, a search takes O(n/m + log m), an insertion or a removal O(m).
 * Two neighbouring chunks together are always more than half of one, so there are O(n/m) of them.
 * Any change to a list but da_hal_set() invalidates its cursors.
 */
#pragma once

#include "base/slabs.h"

/* An array and a slab's header fill a page. */
#define DA_CHUNK_EXTENTS 255

struct da_extent {
    uint64_t address;
    uint64_t size;
};

/*
 * One array of extents, which is never empty. The array lies apart from this record, so that
 * passing over a chunk does not touch its page.
 */
struct da_hal_chunk {
    struct da_hal_chunk *previous;
    struct da_hal_chunk *next;
    uint64_t first;   /* the address of its first extent */
    uint64_t largest; /* no extent here is larger, though all may have become smaller */
    size_t count;
    struct da_extent *extents; /* stays with the chunk while it is spare */
};

/* Where chunks come from. Lists that share one can hand chunks to each other. */
struct da_hal_chunks {
    struct da_slabs pool;
    struct da_slabs arrays;
    uint64_t made;
};

/* A list that is zeroed but for `chunks` is empty. */
struct da_hal {
    struct da_hal_chunks *chunks;
    struct da_hal_chunk *head;
    struct da_hal_chunk *tail;
    uint64_t count;
};

/* `chunk` is NULL beyond either end. */
struct da_hal_cursor {
    struct da_hal_chunk *chunk;
    size_t index;
};

struct da_hal_chunks da_hal_chunks_start(struct da_host *host);
/* Frees the chunks, which ends every list that uses them. */
void da_hal_chunks_clear(struct da_hal_chunks *chunks);
/* Makes chunks until there are `count`, in use or spare. False when the host has no memory. */
bool da_hal_chunks_reserve(struct da_hal_chunks *chunks, uint64_t count);

/* The last extent that starts at or below `address`, sought from the tail. */
struct da_hal_cursor da_hal_search(const struct da_hal *list, uint64_t address);

/*
 * Puts an extent behind `before`, which is what a search for its address gave. False, with nothing
 * changed, when that takes a chunk and none is spare and the host has no memory.
 */
bool da_hal_insert(struct da_hal *list, struct da_hal_cursor before, struct da_extent extent);
void da_hal_remove(struct da_hal *list, struct da_hal_cursor cursor);

/* Fills every chunk but the last, which makes the rest spare. Takes O(n) and no memory. */
void da_hal_pack(struct da_hal *list);

/* The first invariant that is broken, or NULL. */
const char *da_hal_check(const struct da_hal *list);

DA_INLINE const struct da_extent *da_hal_at(struct da_hal_cursor cursor)
{
    return cursor.chunk ? &cursor.chunk->extents[cursor.index] : NULL;
}

/* Replaces an extent. The new one must keep its place in the order. */
DA_INLINE void da_hal_set(struct da_hal_cursor cursor, struct da_extent extent)
{
    cursor.chunk->extents[cursor.index] = extent;
    if (!cursor.index)
        cursor.chunk->first = extent.address;
    cursor.chunk->largest = da_max(cursor.chunk->largest, extent.size);
}

DA_INLINE struct da_hal_cursor da_hal_first(const struct da_hal *list)
{
    return (struct da_hal_cursor){list->head, 0};
}

/* From beyond the ends, this gives the first extent. */
DA_INLINE struct da_hal_cursor da_hal_next(const struct da_hal *list, struct da_hal_cursor cursor)
{
    if (cursor.chunk && cursor.index + 1 < cursor.chunk->count)
        return (struct da_hal_cursor){cursor.chunk, cursor.index + 1};
    return (struct da_hal_cursor){cursor.chunk ? cursor.chunk->next : list->head, 0};
}

/* From beyond the ends, this gives the last extent. */
DA_INLINE struct da_hal_cursor da_hal_previous(const struct da_hal *list,
                                               struct da_hal_cursor cursor)
{
    if (cursor.chunk && cursor.index)
        return (struct da_hal_cursor){cursor.chunk, cursor.index - 1};
    struct da_hal_chunk *chunk = cursor.chunk ? cursor.chunk->previous : list->tail;
    return (struct da_hal_cursor){chunk, chunk ? chunk->count - 1 : 0};
}
