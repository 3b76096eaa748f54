/* Records of one size, cut from slabs. They never move, and every call takes constant time. */
#ifndef DEVALLOC_BASE_POOL_H
#define DEVALLOC_BASE_POOL_H

#include <string.h>

#include "base/compiler.h"
#include "base/host.h"

struct da_pool {
    void *spare; /* given-back records, linked through their first word */
    struct da_host *host;
    size_t record_size;
    struct da_slab *slabs; /* newest first */
    size_t uncut;          /* bytes at the end of the newest slab */
};

/* `record_size` is a multiple of 8. Takes no memory yet. */
struct da_pool da_pool_start(struct da_host *host, size_t record_size);

/* Gives every slab back to the host. The pool is then as new. */
void da_pool_clear(struct da_pool *pool);

/* Adds one spare record; false when the host has no memory. */
bool da_pool_grow(struct da_pool *pool);

/* There must be a spare record. Its contents are undefined. */
DA_INLINE void *da_pool_take_spare(struct da_pool *pool)
{
    void *record = pool->spare;
    memcpy(&pool->spare, record, sizeof pool->spare);
    return record;
}

/* NULL when the host has no memory. */
DA_INLINE void *da_pool_take(struct da_pool *pool)
{
    return pool->spare || da_pool_grow(pool) ? da_pool_take_spare(pool) : NULL;
}

DA_INLINE void da_pool_give(struct da_pool *pool, void *record)
{
    memcpy(record, &pool->spare, sizeof pool->spare);
    pool->spare = record;
}

#endif
