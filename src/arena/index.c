/* Bringing the tree of block starts up to date, and searching it. */
#include "arena/index.h"

struct da_index da_index_start(struct da_host *host)
{
    return (struct da_index){.records = da_slabs_start(host, sizeof(struct da_range))};
}

void da_index_clear(struct da_index *index)
{
    struct da_host *host = index->records.host;
    da_host_release(host, index->ring, (index->mask + 1) * sizeof *index->ring);
    da_slabs_clear(&index->records);
    *index = da_index_start(host);
}

static bool add(struct da_index *index, uint64_t start)
{
    if (da_tree_at(&index->starts, start))
        return true;
    struct da_range *range = da_slabs_take(&index->records);
    if (!range)
        return false;
    range->base = start;
    da_tree_insert(&index->starts, range);
    index->count++;
    return true;
}

/*
 * Builds the tree from the table. The ring has a slot for each bucket, so the allocations that
 * overrun it have paid for the next rebuild.
 */
static bool rebuild(struct da_index *index, const struct da_table *live)
{
    da_index_clear(index);
    index->mask = live->mask;
    index->ring = da_host_allocate(index->records.host, (index->mask + 1) * sizeof *index->ring);
    if (!index->ring)
        return false;
    DA_TABLE_EACH (entry, live)
        if (!add(index, entry->address))
            return false;
    return true;
}

static bool catch_up(struct da_index *index, const struct da_table *live, uint64_t allocations)
{
    for (uint64_t number = index->seen; number < allocations; number++) {
        uint64_t start = index->ring[number & index->mask];
        if (da_table_find(live, start) && !add(index, start))
            return false;
    }
    return true;
}

bool da_index_update(struct da_index *index, const struct da_table *live, uint64_t allocations)
{
    bool is_usable = index->ring && allocations - index->seen <= index->mask &&
                     index->count <= 4 * (index->mask + 1);
    bool updated = is_usable ? catch_up(index, live, allocations) : rebuild(index, live);
    if (updated)
        index->seen = allocations;
    else
        da_index_clear(index);
    return updated;
}

struct da_entry *da_index_search(struct da_index *index, const struct da_table *live,
                                 uint64_t address)
{
    for (struct da_range *range; (range = da_tree_up_to(&index->starts, address));) {
        struct da_entry *entry = da_table_find(live, range->base);
        if (entry)
            return entry;
        da_tree_remove(&index->starts, range);
        da_slabs_give(&index->records, range);
        index->count--;
    }
    return NULL;
}
