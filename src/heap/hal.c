/* Inserting and removing extents, and splitting and joining their chunks. */
#include "heap/hal.h"

#define HALF (DA_CHUNK_EXTENTS / 2)

struct da_hal_chunks da_hal_chunks_start(struct da_host *host)
{
    return (struct da_hal_chunks){
        .pool = da_slabs_start(host, sizeof(struct da_hal_chunk)),
        .arrays = da_slabs_start(host, DA_CHUNK_EXTENTS * sizeof(struct da_extent)),
    };
}

void da_hal_chunks_clear(struct da_hal_chunks *chunks)
{
    da_slabs_clear(&chunks->pool);
    da_slabs_clear(&chunks->arrays);
    chunks->made = 0;
}

static bool make_spare(struct da_hal_chunks *chunks)
{
    if ((!chunks->arrays.spare && !da_slabs_grow(&chunks->arrays)) || !da_slabs_grow(&chunks->pool))
        return false;
    struct da_hal_chunk *chunk = chunks->pool.spare;
    chunk->extents = da_slabs_take_spare(&chunks->arrays);
    chunks->made++;
    return true;
}

bool da_hal_chunks_reserve(struct da_hal_chunks *chunks, uint64_t count)
{
    while (chunks->made < count)
        if (!make_spare(chunks))
            return false;
    return true;
}

/* Adds an empty chunk after `previous`. NULL when the host has no memory. */
static struct da_hal_chunk *add_chunk(struct da_hal *list, struct da_hal_chunk *previous)
{
    struct da_hal_chunks *chunks = list->chunks;
    if (!chunks->pool.spare && !make_spare(chunks))
        return NULL;
    struct da_hal_chunk *chunk = da_slabs_take_spare(&chunks->pool);
    struct da_hal_chunk **link = previous ? &previous->next : &list->head;
    chunk->previous = previous;
    chunk->next = *link;
    chunk->largest = chunk->count = 0;
    *link = chunk;
    *(chunk->next ? &chunk->next->previous : &list->tail) = chunk;
    return chunk;
}

static void drop_chunk(struct da_hal *list, struct da_hal_chunk *chunk)
{
    *(chunk->previous ? &chunk->previous->next : &list->head) = chunk->next;
    *(chunk->next ? &chunk->next->previous : &list->tail) = chunk->previous;
    da_slabs_give(&list->chunks->pool, chunk);
}

/* Moves `count` extents from `index` on to the end of another chunk. */
static void move_extents(struct da_hal_chunk *to, struct da_hal_chunk *from, size_t index,
                         size_t count)
{
    assert(index + count <= from->count && to->count + count <= DA_CHUNK_EXTENTS);
    struct da_extent *moved = &from->extents[index];
    memcpy(&to->extents[to->count], moved, count * sizeof *moved);
    to->count += count;
    to->largest = da_max(to->largest, from->largest);
    from->count -= count;
    memmove(moved, moved + count, (from->count - index) * sizeof *moved);
    to->first = to->extents[0].address;
    from->first = from->extents[0].address;
}

/* Tops a chunk up from the next one, which goes if that empties it. */
static void fill_chunk(struct da_hal *list, struct da_hal_chunk *chunk)
{
    struct da_hal_chunk *next = chunk->next;
    move_extents(chunk, next, 0, da_min(next->count, DA_CHUNK_EXTENTS - chunk->count));
    if (!next->count)
        drop_chunk(list, next);
}

static bool too_sparse(const struct da_hal_chunk *chunk)
{
    return chunk && chunk->next && chunk->count + chunk->next->count <= HALF;
}

struct da_hal_cursor da_hal_search(const struct da_hal *list, uint64_t address)
{
    struct da_hal_chunk *chunk = list->tail;
    while (chunk && chunk->first > address)
        chunk = chunk->previous;
    if (!chunk)
        return (struct da_hal_cursor){0};
    size_t index = 0;
    for (size_t span = chunk->count; span > 1; span -= span / 2)
        index = chunk->extents[index + span / 2].address <= address ? index + span / 2 : index;
    return (struct da_hal_cursor){chunk, index};
}

bool da_hal_insert(struct da_hal *list, struct da_hal_cursor before, struct da_extent extent)
{
    struct da_hal_cursor place = da_hal_first(list);
    if (before.chunk)
        place = (struct da_hal_cursor){before.chunk, before.index + 1};
    if (!place.chunk) {
        place.chunk = add_chunk(list, NULL);
        if (!place.chunk)
            return false;
    } else if (place.chunk->count == DA_CHUNK_EXTENTS) {
        struct da_hal_chunk *upper = add_chunk(list, place.chunk);
        if (!upper)
            return false;
        move_extents(upper, place.chunk, HALF, DA_CHUNK_EXTENTS - HALF);
        if (place.index > HALF)
            place = (struct da_hal_cursor){upper, place.index - HALF};
    }
    struct da_extent *slot = &place.chunk->extents[place.index];
    memmove(slot + 1, slot, (place.chunk->count++ - place.index) * sizeof *slot);
    da_hal_set(place, extent);
    list->count++;
    return true;
}

void da_hal_remove(struct da_hal *list, struct da_hal_cursor cursor)
{
    struct da_hal_chunk *chunk = cursor.chunk;
    struct da_extent *slot = &chunk->extents[cursor.index];
    memmove(slot, slot + 1, (--chunk->count - cursor.index) * sizeof *slot);
    chunk->first = chunk->extents[0].address;
    list->count--;
    if (!chunk->count)
        drop_chunk(list, chunk);
    else if (too_sparse(chunk))
        fill_chunk(list, chunk);
    else if (too_sparse(chunk->previous))
        fill_chunk(list, chunk->previous);
}

void da_hal_pack(struct da_hal *list)
{
    for (struct da_hal_chunk *chunk = list->head; chunk; chunk = chunk->next)
        while (chunk->next && chunk->count < DA_CHUNK_EXTENTS)
            fill_chunk(list, chunk);
}

static const char *check_chunks(const struct da_hal *list)
{
    const struct da_hal_chunk *previous = NULL;
    uint64_t count = 0;
    for (const struct da_hal_chunk *chunk = list->head; chunk;
         previous = chunk, chunk = chunk->next) {
        if (chunk->previous != previous)
            return "two chunks disagree about each other";
        if (!chunk->count || chunk->count > DA_CHUNK_EXTENTS || too_sparse(chunk))
            return "a chunk is too empty or too full";
        if (chunk->first != chunk->extents[0].address)
            return "a chunk is wrong about its first address";
        count += chunk->count;
    }
    return list->tail == previous && list->count == count ? NULL : "a list has lost a chunk";
}

const char *da_hal_check(const struct da_hal *list)
{
    const char *problem = check_chunks(list);
    if (problem)
        return problem;
    uint64_t end = 0;
    for (struct da_hal_cursor cursor = da_hal_first(list); cursor.chunk;
         cursor = da_hal_next(list, cursor)) {
        const struct da_extent *extent = da_hal_at(cursor);
        if (extent->address < end)
            return "a list is out of order";
        if (extent->size > cursor.chunk->largest)
            return "a chunk hides its largest extent";
        end = extent->address + extent->size;
    }
    return NULL;
}
