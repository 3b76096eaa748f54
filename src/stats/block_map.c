/* A hash table of blocks, under one lock. */
#include "stats/block_map.h"

#include "base/pages.h"

struct record {
    struct da_entry link;
    struct da_block_entry entry;
};

static struct record *record_at(const struct da_block_map *map, uint64_t address)
{
    const struct da_table *table = &map->directory.table;
    return table->buckets ? (struct record *)da_table_find(table, address) : NULL;
}

static void remove_record(struct da_block_map *map, struct record *record)
{
    da_table_remove(&map->directory.table, record->link.address);
    da_directory_give(&map->directory, record);
}

bool da_block_map_add(struct da_block_map *map, const struct da_block_entry *entry,
                      da_block_ending *ended)
{
    da_lock(&map->lock);
    struct record *record = record_at(map, entry->address);
    if (record)
        ended(&record->entry);
    else if (map->directory.table.buckets ||
             da_directory_init(&map->directory, &da_pages, sizeof *record) == DEVALLOC_OK)
        record = da_directory_add(&map->directory, entry->address);
    if (record)
        record->entry = *entry;
    da_unlock(&map->lock);
    return record != NULL;
}

bool da_block_map_find(struct da_block_map *map, uint64_t address, struct da_block_entry *entry)
{
    da_lock(&map->lock);
    const struct record *record = record_at(map, address);
    if (record)
        *entry = record->entry;
    da_unlock(&map->lock);
    return record != NULL;
}

bool da_block_map_take(struct da_block_map *map, uint64_t address, struct da_block_entry *entry)
{
    da_lock(&map->lock);
    struct record *record = record_at(map, address);
    if (record) {
        *entry = record->entry;
        remove_record(map, record);
    }
    da_unlock(&map->lock);
    return record != NULL;
}

void da_block_map_drop_owner(struct da_block_map *map, const void *owner, da_block_ending *ended)
{
    da_lock(&map->lock);
    for (uint64_t bucket = 0; bucket < map->directory.table.buckets; bucket++) {
        struct da_entry *next = *da_table_bucket(&map->directory.table, bucket);
        while (next) {
            struct record *record = (struct record *)next;
            next = next->next;
            if (record->entry.owner == owner) {
                ended(&record->entry);
                remove_record(map, record);
            }
        }
    }
    da_unlock(&map->lock);
}
