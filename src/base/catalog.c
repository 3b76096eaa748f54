/* Hashing keys, and cutting items from slabs. */
#include "base/catalog.h"

#include <string.h>

#include "base/pages.h"

#define SLAB_BYTES (64 * DA_KIB)
#define WORD sizeof(uint64_t)

struct da_catalog_slab {
    struct da_catalog_slab *older;
    size_t size;
    size_t used;
};

uint64_t da_hash(const void *key, size_t size)
{
    uint64_t hash = size;
    uint64_t word;
    const char *rest = key;
    for (; size >= WORD; size -= WORD, rest += WORD) {
        memcpy(&word, rest, WORD);
        hash = da_hash_step(hash, word);
    }
    for (word = 0; size--;)
        word = word << 8 | (unsigned char)rest[size];
    return da_hash_step(hash, word);
}

struct da_item *da_catalog_find(const struct da_catalog *catalog, const void *key, size_t key_size)
{
    if (!catalog->count)
        return NULL;
    struct da_entry *link = *da_table_chain(&catalog->table, da_hash(key, key_size));
    for (; link; link = link->next) {
        struct da_item *item = (struct da_item *)link;
        if (item->key_size == key_size && memcmp(item->key, key, key_size) == 0)
            return item;
    }
    return NULL;
}

/* Takes `size` zeroed bytes from the newest slab, or from a new one. NULL without host memory. */
static void *take_room(struct da_catalog *catalog, size_t size)
{
    struct da_catalog_slab *slab = catalog->slab;
    if (!slab || slab->size - slab->used < size) {
        size_t bytes = da_round_up(sizeof *slab + size, SLAB_BYTES);
        slab = da_pages_allocate(bytes);
        if (!slab)
            return NULL;
        *slab = (struct da_catalog_slab){catalog->slab, bytes, sizeof *slab};
        catalog->slab = slab;
    }
    slab->used += size;
    return (char *)slab + slab->used - size;
}

struct da_item *da_catalog_enter(struct da_catalog *catalog, const void *key, size_t key_size,
                                 size_t value_size)
{
    struct da_item *item = da_catalog_find(catalog, key, key_size);
    if (item || (!catalog->table.buckets && !da_table_init(&catalog->table, &da_pages)))
        return item;
    size_t key_room = da_round_up(key_size + 1, WORD);
    item = take_room(catalog, sizeof *item + key_room + da_round_up(value_size, WORD));
    if (!item)
        return NULL;
    item->link.address = da_hash(key, key_size);
    item->key = memcpy(item + 1, key, key_size);
    item->key_size = key_size;
    item->value = (char *)(item + 1) + key_room;
    da_table_insert(&catalog->table, &item->link);
    if (++catalog->count > catalog->table.buckets)
        da_table_grow(&catalog->table);
    *(catalog->last ? &catalog->last->next : &catalog->first) = item;
    catalog->last = item;
    return item;
}

const void *da_catalog_copy(struct da_catalog *catalog, const void *data, size_t size)
{
    const struct da_item *item = da_catalog_enter(catalog, data, size, 0);
    return item ? item->key : NULL;
}

void da_catalog_clear(struct da_catalog *catalog)
{
    while (catalog->slab) {
        struct da_catalog_slab *slab = catalog->slab;
        catalog->slab = slab->older;
        da_pages_release(slab, slab->size);
    }
    da_table_destroy(&catalog->table);
    *catalog = (struct da_catalog){0};
}
