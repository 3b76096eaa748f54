/* Live blocks by address. Thread-safe, and a zeroed map is empty. */
#pragma once

#include "base/directory.h"
#include "base/lock.h"
#include "ledger/record.h"

struct da_block_map {
    struct da_lock lock;
    struct da_directory directory;
};

/* Told of an entry that has left the map without a free, with the map's lock held. */
typedef void da_block_ending(const struct da_record *entry);

/* Adds a block, and tells `ended` of any earlier one at its address. False without host memory. */
bool da_block_map_add(struct da_block_map *map, const struct da_record *entry,
                      da_block_ending *ended);

/* Each is false if there is no entry for the address. */
bool da_block_map_find(struct da_block_map *map, uint64_t address, struct da_record *entry);
bool da_block_map_take(struct da_block_map *map, uint64_t address, struct da_record *entry);

/*
 * Removes an owner's blocks, and tells `ended` of each. Takes time in proportion to the most
 * entries that the map has had.
 */
void da_block_map_drop_owner(struct da_block_map *map, const void *owner, da_block_ending *ended);
