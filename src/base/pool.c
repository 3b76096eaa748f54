#include "base/pool.h"

#define FIRST_SLAB (4 * DA_KIB)
#define LARGEST_SLAB (128 * DA_KIB)

struct da_slab {
    struct da_slab *older;
    size_t size;
};

struct da_pool da_pool_start(struct da_host *host, size_t record_size)
{
    return (struct da_pool){.host = host, .record_size = record_size};
}

void da_pool_clear(struct da_pool *pool)
{
    while (pool->slabs) {
        struct da_slab *slab = pool->slabs;
        pool->slabs = slab->older;
        da_host_release(pool->host, slab, slab->size);
    }
    *pool = da_pool_start(pool->host, pool->record_size);
}

static bool add_slab(struct da_pool *pool)
{
    size_t size = pool->slabs ? da_min(2 * pool->slabs->size, LARGEST_SLAB) : FIRST_SLAB;
    size = da_max(size, da_round_up(sizeof(struct da_slab) + pool->record_size, FIRST_SLAB));
    struct da_slab *slab = da_host_allocate(pool->host, size);
    if (!slab)
        return false;
    *slab = (struct da_slab){pool->slabs, size};
    pool->slabs = slab;
    pool->uncut = size - sizeof *slab;
    return true;
}

bool da_pool_grow(struct da_pool *pool)
{
    if (pool->uncut < pool->record_size && !add_slab(pool))
        return false;
    da_pool_give(pool, (char *)pool->slabs + pool->slabs->size - pool->uncut);
    pool->uncut -= pool->record_size;
    return true;
}
