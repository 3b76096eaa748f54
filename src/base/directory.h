/*
 * Records of one size, and an address table that grows with them. An operation reserves every
 * record that it may need before it changes anything, and after that cannot fail.
 */
#pragma once

#include "base/slabs.h"
#include "base/table.h"

struct da_directory {
    struct da_slabs records;
    uint64_t made;
    uint64_t spare;
    struct da_table table;
};

/* Destroying is safe after a failure, and on a zeroed directory. */
enum devalloc_status da_directory_init(struct da_directory *directory, struct da_host *host,
                                       size_t record_size);
void da_directory_destroy(struct da_directory *directory);

/* Adds one spare record; false when the host has no memory. */
bool da_directory_grow(struct da_directory *directory);

/* The first invariant that is broken, or NULL. The table should hold `count` entries. */
const char *da_directory_check(const struct da_directory *directory, uint64_t count);

DA_INLINE bool da_directory_reserve(struct da_directory *directory, uint64_t count)
{
    while (DA_UNLIKELY(directory->spare < count))
        if (!da_directory_grow(directory))
            return false;
    return true;
}

DA_INLINE void *da_directory_take(struct da_directory *directory)
{
    assert(directory->spare);
    directory->spare--;
    return da_slabs_take_spare(&directory->records);
}

DA_INLINE void da_directory_give(struct da_directory *directory, void *record)
{
    directory->spare++;
    da_slabs_give(&directory->records, record);
}

/* Adds a record to the table under `address`. NULL when the host has no memory. */
DA_INLINE void *da_directory_add(struct da_directory *directory, uint64_t address)
{
    if (!da_directory_reserve(directory, 1))
        return NULL;
    struct da_entry *entry = da_directory_take(directory);
    entry->address = address;
    da_table_insert(&directory->table, entry);
    return entry;
}
