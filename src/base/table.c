/* Making a table, and growing it a bucket at a time. */
#include "base/table.h"

#include <string.h>

/* The first segments are one allocation. */
#define FIRST_BITS 9
#define FIRST_BUCKETS (UINT64_C(1) << FIRST_BITS)

struct da_table da_table_none(void)
{
    static struct da_entry *const empty_bucket;
    return (struct da_table){.origins = {(uintptr_t)&empty_bucket}};
}

bool da_table_init(struct da_table *table, struct da_host *host)
{
    *table = da_table_none();
    table->host = host;
    void *first = da_host_allocate(host, FIRST_BUCKETS * sizeof(void *));
    if (!first)
        return false;
    memset(first, 0, FIRST_BUCKETS * sizeof(void *));
    for (unsigned k = 0; k <= FIRST_BITS; k++)
        table->origins[k] = (uintptr_t)first;
    table->buckets = FIRST_BUCKETS;
    table->mask = FIRST_BUCKETS - 1;
    return true;
}

void da_table_destroy(struct da_table *table)
{
    if (!table->buckets)
        return;
    da_host_release(table->host, da_table_bucket(table, 0), FIRST_BUCKETS * sizeof(void *));
    for (uint64_t first = FIRST_BUCKETS; first < table->buckets; first *= 2)
        da_host_release(table->host, da_table_bucket(table, first), first * sizeof(void *));
    *table = da_table_none();
}

/*
 * Doubles the room for buckets. The segment is not touched, since a bucket is written when it is
 * split off.
 */
static bool add_segment(struct da_table *table)
{
    size_t size = table->buckets * sizeof(void *);
    void *segment = da_host_allocate(table->host, size);
    if (!segment)
        return false;
    table->origins[da_highest_bit(table->buckets) + 1] = (uintptr_t)segment - size;
    table->mask = 2 * table->mask + 1;
    return true;
}

void da_table_grow(struct da_table *table)
{
    if (table->buckets > table->mask && !add_segment(table))
        return;
    uint64_t added = table->buckets++;
    struct da_entry **split = da_table_bucket(table, added & table->mask >> 1);
    struct da_entry *entry = *split;
    /* The records of a large table are out of the cache, so this fetches one for a later split. */
    __builtin_prefetch(*da_table_bucket(table, (added + 4) & table->mask >> 1));
    *split = *da_table_bucket(table, added) = NULL;
    while (entry) {
        struct da_entry *next = entry->next;
        da_table_insert(table, entry);
        entry = next;
    }
}
