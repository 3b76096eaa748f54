/* The sequential fits: a free list and a used list. They differ only in which hole they pick. */
#include "heap/sequential.h"

static struct da_sequential *state_of(const struct devalloc_heap *heap)
{
    return (struct da_sequential *)heap;
}

static uint64_t end_of(const struct da_extent *extent)
{
    return extent->address + extent->size;
}

static struct da_region *region_of(const struct da_sequential *state, uint64_t address)
{
    return (struct da_region *)da_tree_containing(&state->heap.regions, address);
}

static void count_live(struct da_region *region, int change)
{
    region->state = (void *)((uintptr_t)region->state + (uintptr_t)change);
}

/*
 * The chunks that both lists need when packed, and one to split with. A free never adds to the
 * total of extents, so after an allocation has reserved these, packing always finds the free a
 * chunk.
 */
static uint64_t chunks_needed(const struct da_sequential *state, unsigned added)
{
    return (state->free.count + state->used.count + added) / DA_CHUNK_EXTENTS + 3;
}

static bool make_room(struct da_sequential *state, unsigned added)
{
    uint64_t needed = chunks_needed(state, added);
    return state->chunks.made >= needed || da_hal_chunks_reserve(&state->chunks, needed);
}

/* Inserts without failing, by packing both lists if it must. That invalidates their cursors. */
static void insert_behind(struct da_sequential *state, struct da_hal *list,
                          struct da_hal_cursor before, struct da_extent extent)
{
    if (da_hal_insert(list, before, extent))
        return;
    da_hal_pack(&state->free);
    da_hal_pack(&state->used);
    bool inserted = da_hal_insert(list, da_hal_search(list, extent.address), extent);
    assert(inserted);
    (void)inserted;
}

static void insert(struct da_sequential *state, struct da_hal *list, struct da_extent extent)
{
    insert_behind(state, list, da_hal_search(list, extent.address), extent);
}

/* The first extent that ends after `address`. */
static struct da_hal_cursor reaching(const struct da_hal *list, uint64_t address)
{
    struct da_hal_cursor cursor = da_hal_search(list, address);
    return cursor.chunk && end_of(da_hal_at(cursor)) > address ? cursor : da_hal_next(list, cursor);
}

static enum devalloc_status init(struct devalloc_heap *heap)
{
    struct da_sequential *state = state_of(heap);
    state->chunks = da_hal_chunks_start(&heap->host);
    state->free.chunks = state->used.chunks = &state->chunks;
    return DEVALLOC_OK;
}

static void destroy(struct devalloc_heap *heap)
{
    da_hal_chunks_clear(&state_of(heap)->chunks);
}

static enum devalloc_status add_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_sequential *state = state_of(heap);
    if (!make_room(state, 1))
        return DEVALLOC_NO_HOST_MEMORY;
    insert(state, &state->free, (struct da_extent){region->range.base, region->range.size});
    return DEVALLOC_OK;
}

static void remove_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_hal *holes = &state_of(heap)->free;
    da_hal_remove(holes, da_hal_search(holes, region->range.base));
}

static bool region_is_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    (void)heap;
    return !region->state;
}

/*
 * The first hole that fits. A chunk that is searched in vain learns its largest hole, so that later
 * searches pass over it.
 */
static struct da_hal_cursor first_hole(struct da_hal_cursor from, uint64_t size, uint64_t alignment)
{
    for (struct da_hal_chunk *chunk = from.chunk; chunk; chunk = chunk->next, from.index = 0) {
        if (chunk->largest < size)
            continue;
        uint64_t largest = 0;
        for (size_t i = from.index; i < chunk->count; i++) {
            const struct da_extent *hole = &chunk->extents[i];
            if (da_fits(hole->address, hole->size, size, alignment))
                return (struct da_hal_cursor){chunk, i};
            largest = da_max(largest, hole->size);
        }
        if (!from.index)
            chunk->largest = largest;
    }
    return (struct da_hal_cursor){0};
}

/* The lowest of the smallest holes that fit. */
static struct da_hal_cursor best_hole(const struct da_hal *holes, uint64_t size, uint64_t alignment)
{
    struct da_hal_cursor best = {0};
    uint64_t least_waste = -size; /* the waste of a hole that is too small wraps to this or more */
    for (struct da_hal_chunk *chunk = holes->head; chunk; chunk = chunk->next) {
        if (chunk->largest < size)
            continue;
        uint64_t largest = 0;
        for (size_t i = 0; i < chunk->count; i++) {
            const struct da_extent *hole = &chunk->extents[i];
            uint64_t waste = hole->size - size;
            if (DA_UNLIKELY(waste < least_waste) && waste >= da_padding(hole->address, alignment)) {
                best = (struct da_hal_cursor){chunk, i};
                if (!waste)
                    return best;
                least_waste = waste;
            }
            largest = da_max(largest, hole->size);
        }
        chunk->largest = largest;
    }
    return best;
}

static enum devalloc_status occupy(struct da_sequential *state, struct da_hal_cursor cursor,
                                   uint64_t size, uint64_t alignment, uint64_t *address)
{
    if (!cursor.chunk)
        return DEVALLOC_NO_SPACE;
    if (!make_room(state, 2))
        return DEVALLOC_NO_HOST_MEMORY;
    struct da_extent hole = *da_hal_at(cursor);
    struct da_extent front = {hole.address, da_padding(hole.address, alignment)};
    struct da_extent block = {end_of(&front), size};
    struct da_extent back = {end_of(&block), hole.size - front.size - size};
    if (front.size || back.size)
        da_hal_set(cursor, front.size ? front : back);
    else
        da_hal_remove(&state->free, cursor);
    if (front.size && back.size)
        insert_behind(state, &state->free, cursor, back);
    insert(state, &state->used, block);
    count_live(region_of(state, block.address), 1);
    state->rover = back.address;
    *address = block.address;
    return DEVALLOC_OK;
}

static enum devalloc_status first_fit(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                      uint64_t *address)
{
    struct da_sequential *state = state_of(heap);
    struct da_hal_cursor hole = first_hole(da_hal_first(&state->free), size, alignment);
    return occupy(state, hole, size, alignment, address);
}

static enum devalloc_status next_fit(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    struct da_sequential *state = state_of(heap);
    struct da_hal_cursor hole = first_hole(reaching(&state->free, state->rover), size, alignment);
    if (!hole.chunk)
        return first_fit(heap, size, alignment, address);
    return occupy(state, hole, size, alignment, address);
}

static enum devalloc_status best_fit(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    struct da_sequential *state = state_of(heap);
    return occupy(state, best_hole(&state->free, size, alignment), size, alignment, address);
}

/* Puts an extent on the free list, merged with the holes of its region that it touches. */
static void release(struct da_sequential *state, const struct da_range *region,
                    struct da_extent hole)
{
    struct da_hal_cursor before = da_hal_search(&state->free, hole.address);
    struct da_hal_cursor after = da_hal_next(&state->free, before);
    const struct da_extent *left = da_hal_at(before);
    const struct da_extent *right = da_hal_at(after);
    bool joins_left = left && end_of(left) == hole.address && hole.address != region->base;
    bool joins_right =
        right && right->address == end_of(&hole) && right->address - region->base != region->size;
    if (joins_right)
        hole.size += right->size;
    if (joins_left) {
        da_hal_set(before, (struct da_extent){left->address, left->size + hole.size});
        if (joins_right)
            da_hal_remove(&state->free, after);
    } else if (joins_right) {
        da_hal_set(after, hole);
    } else {
        insert_behind(state, &state->free, before, hole);
    }
}

static struct da_hal_cursor find_live(const struct da_sequential *state, uint64_t address)
{
    struct da_hal_cursor cursor = da_hal_search(&state->used, address);
    return cursor.chunk && da_hal_at(cursor)->address == address ? cursor
                                                                 : (struct da_hal_cursor){0};
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    struct da_sequential *state = state_of(heap);
    struct da_hal_cursor cursor = find_live(state, address);
    if (!cursor.chunk)
        return false;
    struct da_extent block = *da_hal_at(cursor);
    struct da_region *region = region_of(state, address);
    da_hal_remove(&state->used, cursor);
    count_live(region, -1);
    release(state, &region->range, block);
    return true;
}

static enum devalloc_status shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    struct da_sequential *state = state_of(heap);
    struct da_hal_cursor cursor = find_live(state, address);
    const struct da_extent *block = da_hal_at(cursor);
    if (!block || block->size == size)
        return DEVALLOC_OK;
    if (!make_room(state, 1))
        return DEVALLOC_NO_HOST_MEMORY;
    struct da_extent tail = {address + size, block->size - size};
    da_hal_set(cursor, (struct da_extent){address, size});
    release(state, &region_of(state, address)->range, tail);
    return DEVALLOC_OK;
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    const struct da_extent *block = da_hal_at(find_live(state_of(heap), address));
    return block ? block->size : 0;
}

static uint64_t address_at(struct da_hal_cursor cursor)
{
    return cursor.chunk ? da_hal_at(cursor)->address : UINT64_MAX;
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    const struct da_hal *lists[] = {&state_of(heap)->free, &state_of(heap)->used};
    uint64_t base = region->range.base;
    struct da_hal_cursor cursors[] = {reaching(lists[0], base), reaching(lists[1], base)};
    for (;;) {
        int live = address_at(cursors[1]) < address_at(cursors[0]);
        const struct da_extent *extent = da_hal_at(cursors[live]);
        if (!extent || extent->address >= base + region->range.size)
            return 0;
        int stop = visit(user, &(struct devalloc_block){extent->address, extent->size, live});
        if (stop)
            return stop;
        cursors[live] = da_hal_next(lists[live], cursors[live]);
    }
}

static const char *check_holes(const struct da_sequential *state)
{
    for (struct da_hal_cursor cursor = da_hal_first(&state->free); cursor.chunk;
         cursor = da_hal_next(&state->free, cursor)) {
        uint64_t address = da_hal_at(cursor)->address;
        const struct da_extent *left = da_hal_at(da_hal_previous(&state->free, cursor));
        const struct da_region *region = region_of(state, address);
        if (!region)
            return "a hole is in no region";
        if (left && end_of(left) == address && address != region->range.base)
            return "two holes that touch are not merged";
    }
    return NULL;
}

static const char *check(const struct devalloc_heap *heap)
{
    const struct da_sequential *state = state_of(heap);
    const char *problem = da_hal_check(&state->free);
    if (problem || (problem = da_hal_check(&state->used)))
        return problem;
    uint64_t live = 0;
    DA_TREE_EACH (range, &heap->regions)
        live += (uintptr_t)((const struct da_region *)range)->state;
    if (live != state->used.count)
        return "the regions have lost count of their blocks";
    if (heap->regions.root && state->chunks.made < chunks_needed(state, 0))
        return "a free could need host memory";
    return check_holes(state);
}

#define SEQUENTIAL_FIT(text, policy)                                                               \
    {                                                                                              \
        .name = (text), .state_size = sizeof(struct da_sequential), .init = init,                  \
        .destroy = destroy, .add_region = add_region, .remove_region = remove_region,              \
        .region_is_idle = region_is_idle, .region_size = da_padded_size, .allocate = (policy),     \
        .free = free_block, .shrink = shrink, .block_size = block_size, .walk = walk,              \
        .check = check,                                                                            \
    }

const struct da_strategy da_first_fit = SEQUENTIAL_FIT("first-fit", first_fit);
const struct da_strategy da_next_fit = SEQUENTIAL_FIT("next-fit", next_fit);
const struct da_strategy da_best_fit = SEQUENTIAL_FIT("best-fit", best_fit);
