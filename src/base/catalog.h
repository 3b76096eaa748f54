/*
 * Items found by a key of any length, each with a value of the caller's. Items never move and are
 * not removed one by one. Not thread-safe. A zeroed catalog is empty.
 */
#pragma once

#include "base/table.h"

struct da_item {
    struct da_entry link;
    struct da_item *next; /* in the order of entering */
    const void *key;      /* a copy, aligned for a pointer, with a zero byte after it */
    size_t key_size;
    void *value;
};

struct da_catalog {
    struct da_table table;
    size_t count;
    struct da_item *first;
    struct da_item *last;
    struct da_catalog_slab *slab;
};

DA_INLINE uint64_t da_hash_step(uint64_t hash, uint64_t word)
{
    return (hash ^ hash >> 32 ^ word) * UINT64_C(0x9e3779b97f4a7c15);
}

uint64_t da_hash(const void *key, size_t size);

/* The key's item, or NULL. */
struct da_item *da_catalog_find(const struct da_catalog *catalog, const void *key, size_t key_size);

/* The key's item, whose value is zeroed if it is new. NULL when the host has no memory. */
struct da_item *da_catalog_enter(struct da_catalog *catalog, const void *key, size_t key_size,
                                 size_t value_size);

/* The catalog's one copy of `data`, so equal data has equal addresses. NULL without memory. */
const void *da_catalog_copy(struct da_catalog *catalog, const void *data, size_t size);

/* Gives all its memory back, and leaves it empty. */
void da_catalog_clear(struct da_catalog *catalog);
