/*
 * The paper's hash table: live blocks by address, chained through the caller's own records.
 *
 * It grows by linear hashing, one bucket at a time, in segments that never move, so no operation
 * ever rehashes the table. The owner calls da_table_grow() as it makes records, which keeps
 * counting out of insertion and removal. Those two need no memory.
 */
#pragma once

#include "base/compiler.h"
#include "base/host.h"

struct da_entry {
    struct da_entry *next;
    uint64_t address;
    uint64_t tag; /* the owner's */
};

struct da_table {
    uint64_t buckets;
    uint64_t mask; /* covers `buckets` */
    /*
     * Segment k has the buckets whose numbers are k bits long. Its origin is where bucket 0 would
     * be.
     */
    uintptr_t origins[64];
    struct da_host *host;
};

/* False when the host has no memory. Destroying is safe even then, and on a zeroed table. */
bool da_table_init(struct da_table *table, struct da_host *host);
/* Leaves it as da_table_none() does. */
void da_table_destroy(struct da_table *table);
/* A table without buckets, in which a search finds nothing. */
struct da_table da_table_none(void);

/* Adds one bucket. Without host memory it does nothing, and chains are that much longer. */
void da_table_grow(struct da_table *table);

/*
 * Uses both halves of the product, so that no stride leaves the low bits constant. The multiplier
 * was found by search, for short chains at every power-of-two stride; the golden ratio's are twice
 * as long at worst.
 */
DA_INLINE uint64_t da_table_hash(uint64_t address)
{
    unsigned __int128 product = (unsigned __int128)address * UINT64_C(0xb1dbae7a357003fb);
    return (uint64_t)(product >> 64) ^ (uint64_t)product >> 32;
}

DA_INLINE struct da_entry **da_table_bucket(const struct da_table *table, uint64_t index)
{
    return (struct da_entry **)(table->origins[da_highest_bit(2 * index + 1)] +
                                index * sizeof(void *));
}

DA_INLINE struct da_entry **da_table_chain(const struct da_table *table, uint64_t address)
{
    uint64_t index = da_table_hash(address) & table->mask;
    uint64_t unsplit = index & table->mask >> 1;
    return da_table_bucket(table, index < table->buckets ? index : unsplit);
}

/* The link that holds the entry for `address`, or the null one that ends its chain. */
DA_INLINE struct da_entry **da_table_link(const struct da_table *table, uint64_t address)
{
    struct da_entry **link = da_table_chain(table, address);
    while (*link && (*link)->address != address)
        link = &(*link)->next;
    return link;
}

DA_INLINE struct da_entry *da_table_find(const struct da_table *table, uint64_t address)
{
    return *da_table_link(table, address);
}

DA_INLINE void da_table_insert(struct da_table *table, struct da_entry *entry)
{
    struct da_entry **chain = da_table_chain(table, entry->address);
    entry->next = *chain;
    *chain = entry;
}

/* NULL when there is no such entry. */
DA_INLINE struct da_entry *da_table_remove(struct da_table *table, uint64_t address)
{
    struct da_entry **link = da_table_link(table, address);
    struct da_entry *entry = *link;
    if (DA_LIKELY(entry))
        *link = entry->next;
    return entry;
}

/* Every entry, in no order. `break` does not leave this loop. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `entry` is declared here. */
#define DA_TABLE_EACH(entry, table)                                                                \
    for (uint64_t bucket_ = 0; bucket_ < (table)->buckets; bucket_++)                              \
        for (struct da_entry *entry = *da_table_bucket(table, bucket_); entry; entry = entry->next)
/* NOLINTEND(bugprone-macro-parentheses) */
