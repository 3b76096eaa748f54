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

/* NULL if there is none. */
struct da_item *da_catalog_find(const struct da_catalog *catalog, const void *key, size_t key_size);

/* The key's item, whose value is zeroed if it is new. NULL when the host has no memory. */
struct da_item *da_catalog_enter(struct da_catalog *catalog, const void *key, size_t key_size,
                                 size_t value_size);

/* Gives all its memory back, and leaves it empty. */
void da_catalog_clear(struct da_catalog *catalog);
