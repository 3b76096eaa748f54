/*
 * How full each part of one device's memory is. Regions lie far apart in the address space, so the
 * map packs them together, and a place on it is an offset.
 */
#pragma once

#include <devalloc/heap.h>

#include "base/compiler.h"
#include "base/tree.h"

#define DA_MAP_ROWS 240

/* A range is whole rows, marked where they begin and end, with a correction at each end. */
struct da_row_sums {
    int64_t bytes[DA_MAP_ROWS + 1];
    int64_t whole_rows[DA_MAP_ROWS + 1];
};

struct da_address_map {
    struct devalloc_heap *places;
    struct da_tree regions;
    uint64_t extent;    /* the highest offset used so far */
    uint64_t row_bytes; /* 0 while only the extent is wanted */
    struct da_row_sums held;
    struct da_row_sums live;
};

/* `extent` is what an earlier pass found, or 0. */
void da_address_map_init(struct da_address_map *map, uint64_t extent);
void da_address_map_destroy(struct da_address_map *map);

void da_address_map_region(struct da_address_map *map, bool added, uint64_t base, uint64_t size);

/* `address` is in a region. */
uint64_t da_address_map_offset(const struct da_address_map *map, uint64_t address);
void da_address_map_block(struct da_address_map *map, bool added, uint64_t offset, uint64_t size);

/* A letter for each row: '.' where nothing is held, else 'a' (all free) to 'u' (all live). */
void da_address_map_column(const struct da_address_map *map, char letters[DA_MAP_ROWS]);
