/*
 * The bitmask strategy: a bit for each granule, searched by next fit. Free runs that touch are one
 * run already, so nothing is merged.
 */
#include "heap/bitmask.h"

#define NOWHERE UINT64_MAX

/* A run of granules in one map. */
struct run {
    struct da_map *map;
    uint64_t from;
    uint64_t to;
};

static struct da_bitmask *state_of(const struct devalloc_heap *heap)
{
    return (struct da_bitmask *)heap;
}

static size_t words_for(uint64_t length)
{
    return (length - 1) / 64 + 1;
}

static size_t bytes_for(uint64_t length)
{
    return sizeof(struct da_map) + 2 * words_for(length) * sizeof(uint64_t);
}

static enum devalloc_status init(struct devalloc_heap *heap)
{
    state_of(heap)->shift = da_lowest_bit(heap->granularity);
    return DEVALLOC_OK;
}

static enum devalloc_status add_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_bitmask *state = state_of(heap);
    uint64_t length = region->range.size >> state->shift;
    struct da_map *map = da_host_allocate(&heap->host, bytes_for(length));
    if (!map)
        return DEVALLOC_NO_HOST_MEMORY;
    memset(map, 0, bytes_for(length));
    map->origin = region->range.base >> state->shift;
    map->length = map->free_count = map->longest = length;
    map->ends = map->free + words_for(length);
    da_bits_turn(map->free, 0, length, true);

    if (!state->map)
        state->map = map->previous = map;
    map->next = state->map;
    map->previous = state->map->previous;
    map->previous->next = map->next->previous = map;
    region->state = map;
    return DEVALLOC_OK;
}

static void remove_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_bitmask *state = state_of(heap);
    struct da_map *map = region->state;
    if (state->map == map) {
        state->map = map->next == map ? NULL : map->next;
        state->position = 0;
    }
    map->previous->next = map->next;
    map->next->previous = map->previous;
    da_host_release(&heap->host, map, bytes_for(map->length));
}

static void destroy(struct devalloc_heap *heap)
{
    DA_TREE_EACH (range, &heap->regions)
        remove_region(heap, (struct da_region *)range);
}

static bool region_is_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    (void)heap;
    const struct da_map *map = region->state;
    return map->free_count == map->length;
}

/*
 * The first place from `from` on where `count` granules are free. A place is tested from its far
 * end, so that one live granule rules out all that lie before it.
 */
static uint64_t find_run(const struct da_map *map, uint64_t from, uint64_t count, uint64_t stride)
{
    uint64_t limit = map->length - count + 1;
    for (;;) {
        from = da_bits_first(map->free, from, limit, true);
        uint64_t padding = da_padding(map->origin + from, stride);
        if (padding >= limit - from)
            return NOWHERE;
        uint64_t start = from + padding;
        from = da_bits_trailing_ones(map->free, start, start + count);
        if (from == start)
            return start;
    }
}

static uint64_t search_map(struct da_map *map, uint64_t from, uint64_t count, uint64_t stride)
{
    if (count > map->longest)
        return NOWHERE;
    uint64_t start = find_run(map, from, count, stride);
    if (start == NOWHERE && !from && stride == 1)
        map->longest = count - 1;
    return start;
}

static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    struct da_bitmask *state = state_of(heap);
    struct da_map *map = state->map;
    if (!map)
        return DEVALLOC_NO_SPACE;
    uint64_t count = size >> state->shift;
    uint64_t stride = alignment >> state->shift;
    uint64_t start = search_map(map, state->position, count, stride);
    while (start == NOWHERE) {
        map = map->next;
        start = search_map(map, 0, count, stride);
        if (start == NOWHERE && map == state->map)
            return DEVALLOC_NO_SPACE;
    }
    da_bits_turn(map->free, start, start + count, false);
    da_bit_flip(map->ends, start + count - 1);
    map->free_count -= count;
    map->longest = da_min(map->longest, map->free_count);
    state->map = map;
    state->position = start + count;
    *address = (map->origin + start) << state->shift;
    return DEVALLOC_OK;
}

static uint64_t block_end(const struct da_map *map, uint64_t from)
{
    return da_bits_first(map->ends, from, map->length, true) + 1;
}

/* The live block that starts at `address`, or an empty run of no map. */
static struct run find_live(const struct devalloc_heap *heap, uint64_t address)
{
    const struct da_region *region = (void *)da_tree_containing(&heap->regions, address);
    if (!region || address & (heap->granularity - 1))
        return (struct run){0};
    struct da_map *map = region->state;
    uint64_t from = (address >> state_of(heap)->shift) - map->origin;
    bool starts = !from || da_bit(map->free, from - 1) || da_bit(map->ends, from - 1);
    if (!starts || da_bit(map->free, from))
        return (struct run){0};
    return (struct run){map, from, block_end(map, from)};
}

/*
 * Frees a run. If it was the last one handed out, the search backs up to it, or scratch blocks
 * would roam the heap.
 */
static void release(struct da_bitmask *state, struct run run)
{
    struct da_map *map = run.map;
    da_bits_turn(map->free, run.from, run.to, true);
    da_bit_flip(map->ends, run.to - 1);
    map->longest = map->free_count += run.to - run.from;
    if (state->map == map && state->position == run.to)
        state->position = run.from;
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    struct run block = find_live(heap, address);
    if (block.map)
        release(state_of(heap), block);
    return block.map != NULL;
}

static enum devalloc_status shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    struct run tail = find_live(heap, address);
    tail.from += size >> state_of(heap)->shift;
    if (tail.from < tail.to) {
        da_bit_flip(tail.map->ends, tail.from - 1);
        release(state_of(heap), tail);
    }
    return DEVALLOC_OK;
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    struct run block = find_live(heap, address);
    return (block.to - block.from) << state_of(heap)->shift;
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    const struct da_map *map = region->state;
    unsigned shift = state_of(heap)->shift;
    int stop = 0;
    for (uint64_t from = 0, to; from < map->length && !stop; from = to) {
        bool live = !da_bit(map->free, from);
        to = live ? block_end(map, from) : da_bits_first(map->free, from, map->length, false);
        stop = visit(user, &(struct devalloc_block){(map->origin + from) << shift,
                                                    (to - from) << shift, live});
    }
    return stop;
}

static const char *check_map(const struct da_map *map)
{
    if (map->next->previous != map)
        return "the ring of maps is broken";
    uint64_t free_count = 0;
    for (uint64_t from = 0, to = 0; to < map->length; free_count += to - from) {
        from = da_bits_first(map->free, to, map->length, true);
        if (from > to && !da_bit(map->ends, from - 1))
            return "a live block has no end";
        to = da_bits_first(map->free, from, map->length, false);
        if (da_bits_first(map->ends, from, to, true) != to)
            return "a block ends on a free granule";
        if (to - from > map->longest)
            return "a map hides its longest run";
    }
    return free_count == map->free_count ? NULL : "a map has lost count of its free granules";
}

static const char *check(const struct devalloc_heap *heap)
{
    const char *problem = NULL;
    DA_TREE_EACH (range, &heap->regions)
        if (!problem)
            problem = check_map(((const struct da_region *)range)->state);
    return problem;
}

const struct da_strategy da_bitmask = {
    .name = "bitmask",
    .state_size = sizeof(struct da_bitmask),
    .init = init,
    .destroy = destroy,
    .add_region = add_region,
    .remove_region = remove_region,
    .region_is_idle = region_is_idle,
    .region_size = da_padded_size,
    .allocate = allocate,
    .free = free_block,
    .shrink = shrink,
    .block_size = block_size,
    .walk = walk,
    .check = check,
};
