/* A hash table of blocks, under one lock. */
#include "ledger/block_map.h"

#include "base/pages.h"

struct slot {
    struct da_entry link;
    struct da_record entry;
};

static struct slot *slot_at(const struct da_block_map *map, uint64_t address)
{
    const struct da_table *table = &map->directory.table;
    return table->buckets ? (struct slot *)da_table_find(table, address) : NULL;
}

static void remove_slot(struct da_block_map *map, struct slot *slot)
{
    da_table_remove(&map->directory.table, slot->link.address);
    da_directory_give(&map->directory, slot);
}

bool da_block_map_add(struct da_block_map *map, const struct da_record *entry,
                      da_block_ending *ended)
{
    da_lock(&map->lock);
    struct slot *slot = slot_at(map, entry->address);
    if (slot)
        ended(&slot->entry);
    else if (map->directory.table.buckets ||
             da_directory_init(&map->directory, &da_pages, sizeof *slot) == DEVALLOC_OK)
        slot = da_directory_add(&map->directory, entry->address);
    if (slot)
        slot->entry = *entry;
    da_unlock(&map->lock);
    return slot != NULL;
}

bool da_block_map_find(struct da_block_map *map, uint64_t address, struct da_record *entry)
{
    da_lock(&map->lock);
    const struct slot *slot = slot_at(map, address);
    if (slot)
        *entry = slot->entry;
    da_unlock(&map->lock);
    return slot != NULL;
}

bool da_block_map_take(struct da_block_map *map, uint64_t address, struct da_record *entry)
{
    da_lock(&map->lock);
    struct slot *slot = slot_at(map, address);
    if (slot) {
        *entry = slot->entry;
        remove_slot(map, slot);
    }
    da_unlock(&map->lock);
    return slot != NULL;
}

void da_block_map_drop_owner(struct da_block_map *map, const void *owner, da_block_ending *ended)
{
    da_lock(&map->lock);
    for (uint64_t bucket = 0; bucket < map->directory.table.buckets; bucket++) {
        struct da_entry *next = *da_table_bucket(&map->directory.table, bucket);
        while (next) {
            struct slot *slot = (struct slot *)next;
            next = next->next;
            if (slot->entry.owner == owner) {
                ended(&slot->entry);
                remove_slot(map, slot);
            }
        }
    }
    da_unlock(&map->lock);
}
