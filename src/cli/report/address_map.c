/* Packing regions onto the map, and summing each row. */
#include "cli/report/address_map.h"

#include <stdlib.h>

#include "arena/arena.h"
#include "cli/common/memory.h"
#include "cli/playback/model_device.h"

#define LEVELS ('u' - 'a')

struct region {
    struct da_range range;
    uint64_t offset;
};

void da_address_map_init(struct da_address_map *map, uint64_t extent)
{
    *map = (struct da_address_map){.row_bytes = (extent + DA_MAP_ROWS - 1) / DA_MAP_ROWS};
    if (devalloc_heap_create(NULL, DA_MIN_ALIGNMENT, NULL, &map->places) != DEVALLOC_OK ||
        devalloc_heap_add_region(map->places, 0, DA_LARGEST_REQUEST) != DEVALLOC_OK)
        da_out_of_memory();
}

static void forget(struct da_address_map *map, struct da_range *range)
{
    da_tree_remove(&map->regions, range);
    free(range);
}

void da_address_map_destroy(struct da_address_map *map)
{
    while (map->regions.root)
        forget(map, map->regions.root);
    devalloc_heap_destroy(map->places);
}

static void add_range(struct da_row_sums *sums, uint64_t row_bytes, bool added, uint64_t offset,
                      uint64_t size)
{
    if (!row_bytes)
        return;
    int64_t sign = added ? 1 : -1;
    uint64_t first = offset / row_bytes;
    uint64_t last = (offset + size) / row_bytes;
    sums->whole_rows[first] += sign;
    sums->whole_rows[last] -= sign;
    sums->bytes[first] -= sign * (int64_t)(offset % row_bytes);
    sums->bytes[last] += sign * (int64_t)((offset + size) % row_bytes);
}

/* Gives a region a place on the map, and returns its offset. */
static uint64_t add_region(struct da_address_map *map, uint64_t base, uint64_t size)
{
    struct region *region = da_zeroed(1, sizeof *region);
    if (devalloc_heap_allocate(map->places, size, 0, &region->offset) != DEVALLOC_OK)
        da_out_of_memory();
    region->range = (struct da_range){.base = base, .size = size};
    da_tree_insert(&map->regions, &region->range);
    return region->offset;
}

/*
 * Whether an address is the pager's. Those keep their places, since a block can span mapped pieces.
 */
static bool is_paged(uint64_t address)
{
    return address / DA_MODEL_RANGE == 1;
}

uint64_t da_address_map_offset(const struct da_address_map *map, uint64_t address)
{
    if (is_paged(address))
        return address - DA_MODEL_RANGE;
    const struct region *region = (struct region *)da_tree_containing(&map->regions, address);
    return region->offset + address - region->range.base;
}

void da_address_map_region(struct da_address_map *map, bool added, uint64_t base, uint64_t size)
{
    uint64_t offset =
        added && !is_paged(base) ? add_region(map, base, size) : da_address_map_offset(map, base);
    add_range(&map->held, map->row_bytes, added, offset, size);
    map->extent = da_max(map->extent, offset + size);
    if (!added && !is_paged(base)) {
        devalloc_heap_free(map->places, offset);
        forget(map, da_tree_at(&map->regions, base));
    }
}

void da_address_map_block(struct da_address_map *map, bool added, uint64_t offset, uint64_t size)
{
    add_range(&map->live, map->row_bytes, added, offset, size);
}

void da_address_map_column(const struct da_address_map *map, char letters[DA_MAP_ROWS])
{
    int64_t row_bytes = (int64_t)map->row_bytes;
    int64_t held_whole = 0;
    int64_t live_whole = 0;
    for (size_t row = 0; row < DA_MAP_ROWS; row++) {
        held_whole += map->held.whole_rows[row];
        live_whole += map->live.whole_rows[row];
        int64_t held = held_whole * row_bytes + map->held.bytes[row];
        int64_t live = live_whole * row_bytes + map->live.bytes[row];
        letters[row] = held ? (char)('a' + (live * LEVELS + held - 1) / held) : '.';
    }
}
