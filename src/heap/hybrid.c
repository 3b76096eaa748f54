/*
 * The hybrid strategy: small requests come from object pools under bitmasks, and the pools and all
 * larger requests from TLSF's lists.
 */
#include "heap/hybrid.h"

#include "heap/bits.h"

#define SMALL_BELOW (4 * DA_KIB)
#define SMALLEST_OBJECT 16
#define CLASS_BITS 3 /* eight object sizes to each power of two */

static struct da_hybrid *state_of(const struct devalloc_heap *heap)
{
    return (struct da_hybrid *)heap;
}

static uint32_t object_size_for(uint64_t size)
{
    uint64_t step = (UINT64_C(1) << da_highest_bit(size)) >> CLASS_BITS;
    return da_round_up(size, da_max(step, SMALLEST_OBJECT));
}

static unsigned class_of(uint32_t object_size)
{
    return da_class_of(object_size, CLASS_BITS);
}

static size_t mask_bytes(uint64_t objects)
{
    return da_round_up(objects, 64) / 8;
}

static enum devalloc_status init(struct devalloc_heap *heap)
{
    uint64_t most_objects = DA_POOL_BYTES / da_max(heap->granularity, SMALLEST_OBJECT);
    enum devalloc_status status = da_blocks_init(heap, DA_TLSF_BITS);
    if (status != DEVALLOC_OK)
        return status;
    return da_directory_init(&state_of(heap)->pools, &heap->host,
                             sizeof(struct da_object_pool) + mask_bytes(most_objects));
}

static void destroy(struct devalloc_heap *heap)
{
    da_directory_destroy(&state_of(heap)->pools);
    da_blocks_destroy(heap);
}

static enum devalloc_status open_pool(struct devalloc_heap *heap, uint32_t object_size)
{
    struct da_hybrid *state = state_of(heap);
    if (!da_directory_reserve(&state->pools, 1))
        return DEVALLOC_NO_HOST_MEMORY;
    uint64_t base;
    enum devalloc_status status = da_blocks_allocate(heap, DA_POOL_BYTES, heap->granularity, &base);
    if (status != DEVALLOC_OK)
        return status;

    struct da_object_pool *pool = da_directory_take(&state->pools);
    pool->window.address = base / DA_POOL_BYTES;
    pool->open.address = base;
    pool->object_size = object_size;
    pool->capacity = DA_POOL_BYTES / object_size;
    pool->live_count = 0;
    memset(pool->free, 0, mask_bytes(pool->capacity));
    da_bits_turn(pool->free, 0, pool->capacity, true);
    da_table_insert(&state->pools.table, &pool->window);
    da_classes_add(&state->open, &pool->open, class_of(object_size));
    da_blocks_set_owner(heap, base, pool);
    return DEVALLOC_OK;
}

static void close_pool(struct devalloc_heap *heap, struct da_object_pool *pool)
{
    struct da_hybrid *state = state_of(heap);
    da_classes_remove(&state->open, &pool->open, class_of(pool->object_size));
    da_table_remove(&state->pools.table, pool->window.address);
    da_blocks_free(heap, pool->open.address, DA_TLSF_BITS);
    da_directory_give(&state->pools, pool);
}

static enum devalloc_status take_object(struct devalloc_heap *heap, uint32_t object_size,
                                        uint64_t *address)
{
    struct da_classes *open = &state_of(heap)->open;
    unsigned size_class = class_of(object_size);
    enum devalloc_status status =
        open->heads[size_class] ? DEVALLOC_OK : open_pool(heap, object_size);
    if (status != DEVALLOC_OK)
        return status;
    struct da_object_pool *pool =
        DA_CONTAINER(open->heads[size_class], struct da_object_pool, open);
    uint64_t index = da_bits_first(pool->free, 0, pool->capacity, true);
    assert(index < pool->capacity);
    da_bit_flip(pool->free, index);
    if (++pool->live_count == pool->capacity)
        da_classes_remove(open, &pool->open, size_class);
    *address = pool->open.address + index * object_size;
    return DEVALLOC_OK;
}

/* A small request goes to the lists too if it must be aligned, or if no new pool would fit. */
static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    if (size < SMALL_BELOW && alignment == heap->granularity) {
        enum devalloc_status status = take_object(heap, object_size_for(size), address);
        if (status != DEVALLOC_NO_SPACE)
            return status;
    }
    return da_blocks_allocate_inline(heap, size, alignment, address, DA_TLSF_BITS);
}

/* A pool starts in the window of any of its addresses, or in the one before. */
static struct da_object_pool *pool_holding(const struct devalloc_heap *heap, uint64_t address)
{
    for (uint64_t back = 0; back < 2; back++) {
        struct da_object_pool *pool =
            (void *)da_table_find(&state_of(heap)->pools.table, address / DA_POOL_BYTES - back);
        if (pool && address - pool->open.address < DA_POOL_BYTES)
            return pool;
    }
    return NULL;
}

static bool find_object(const struct da_object_pool *pool, uint64_t address, uint32_t *index)
{
    uint32_t offset = address - pool->open.address;
    *index = offset / pool->object_size;
    return offset % pool->object_size == 0 && *index < pool->capacity &&
           !da_bit(pool->free, *index);
}

static bool free_object(struct devalloc_heap *heap, uint64_t address)
{
    struct da_object_pool *pool = pool_holding(heap, address);
    uint32_t index;
    if (!pool || !find_object(pool, address, &index))
        return false;
    da_bit_flip(pool->free, index);
    if (pool->live_count-- == pool->capacity)
        da_classes_add(&state_of(heap)->open, &pool->open, class_of(pool->object_size));
    if (!pool->live_count)
        close_pool(heap, pool);
    return true;
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    struct da_entry **link = da_table_link(&blocks->live, address);
    struct da_entry *entry = *link;
    if (!entry || da_blocks_owner(entry))
        return free_object(heap, address);
    *link = entry->next;
    da_blocks_release(blocks, (struct da_block *)entry, DA_TLSF_BITS);
    return true;
}

static enum devalloc_status shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    if (pool_holding(heap, address))
        return DEVALLOC_UNSUPPORTED;
    return da_blocks_shrink(heap, address, size);
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    const struct da_object_pool *pool = pool_holding(heap, address);
    uint32_t index;
    if (!pool)
        return da_blocks_block_size(heap, address);
    return find_object(pool, address, &index) ? pool->object_size : 0;
}

/* Walks a pool's objects. The space after the last one counts as free. */
static int walk_pool(const struct devalloc_heap *heap, const void *owner, devalloc_visitor visit,
                     void *user)
{
    (void)heap;
    const struct da_object_pool *pool = owner;
    int stop = 0;
    for (uint64_t i = 0, offset = 0; offset < DA_POOL_BYTES && !stop; i++) {
        struct devalloc_block object = {pool->open.address + offset,
                                        da_min(pool->object_size, DA_POOL_BYTES - offset),
                                        i < pool->capacity && !da_bit(pool->free, i)};
        stop = visit(user, &object);
        offset += object.size;
    }
    return stop;
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    return da_blocks_walk_owned(heap, region, walk_pool, visit, user);
}

static unsigned class_if_open(const struct da_entry *entry)
{
    const struct da_object_pool *pool = DA_CONTAINER(entry, struct da_object_pool, open);
    return pool->live_count < pool->capacity ? class_of(pool->object_size) : DA_CLASSES;
}

static const char *check_pool(const struct da_object_pool *pool)
{
    uint32_t live_count = 0;
    for (uint32_t i = 0; i < pool->capacity; i++)
        live_count += !da_bit(pool->free, i);
    if (live_count != pool->live_count)
        return "a pool has lost count of its objects";
    return live_count ? NULL : "an empty pool was kept";
}

static const char *check(const struct devalloc_heap *heap)
{
    const struct da_hybrid *state = state_of(heap);
    const char *problem = da_blocks_check(heap);
    if (problem)
        return problem;
    uint64_t pools = 0;
    uint64_t open = 0;
    DA_TABLE_EACH (entry, &da_blocks_of(heap)->live) {
        const struct da_object_pool *pool = da_blocks_owner(entry);
        if (pool && (problem = check_pool(pool)))
            return problem;
        pools += pool != NULL;
        open += pool && pool->live_count < pool->capacity;
    }
    problem = da_directory_check(&state->pools, pools);
    return problem ? problem : da_classes_check(&state->open, open, class_if_open);
}

const struct da_strategy da_hybrid = {
    .name = "hybrid",
    .state_size = sizeof(struct da_hybrid),
    .init = init,
    .destroy = destroy,
    .add_region = da_blocks_add_region,
    .remove_region = da_blocks_remove_region,
    .region_is_idle = da_blocks_region_is_idle,
    .region_size = da_padded_size,
    .allocate = allocate,
    .free = free_block,
    .shrink = shrink,
    .block_size = block_size,
    .walk = walk,
    .check = check,
};
