/*
 * The public calls that make and change a heap. They check the arguments and keep the regions, and
 * a strategy does the rest.
 */
#include <string.h>

#include "heap/strategy.h"

const char *devalloc_status_text(enum devalloc_status status)
{
    static const char *const texts[] = {
        [DEVALLOC_OK] = "success",
        [DEVALLOC_NO_SPACE] = "no free range is large enough",
        [DEVALLOC_NO_HOST_MEMORY] = "out of host memory",
        [DEVALLOC_UNKNOWN_STRATEGY] = "unknown strategy",
        [DEVALLOC_INVALID_ARGUMENT] = "invalid argument",
        [DEVALLOC_BAD_ALIGNMENT] = "bad alignment",
        [DEVALLOC_OVERFLOW] = "does not fit in 64 bits",
        [DEVALLOC_OVERLAP] = "overlaps another region",
        [DEVALLOC_NOT_FOUND] = "nothing starts at that address",
        [DEVALLOC_BUSY] = "the region has live blocks",
        [DEVALLOC_UNSUPPORTED] = "unsupported by this strategy",
        [DEVALLOC_CORRUPT] = "the heap's records are corrupt",
    };
    return (size_t)status < DA_COUNT(texts) ? texts[status] : "unknown status";
}

enum devalloc_status devalloc_heap_create(const char *strategy, uint64_t granularity,
                                          const struct devalloc_host_memory *host,
                                          struct devalloc_heap **heap)
{
    if (!heap || (host && (!host->allocate || !host->release)))
        return DEVALLOC_INVALID_ARGUMENT;
    const struct da_strategy *chosen = da_strategy_named(strategy);
    if (!chosen)
        return DEVALLOC_UNKNOWN_STRATEGY;
    if (!da_is_power_of_two(granularity))
        return DEVALLOC_BAD_ALIGNMENT;

    struct da_host counted = da_host_start(host);
    struct devalloc_heap *made = da_host_allocate(&counted, chosen->state_size);
    if (!made)
        return DEVALLOC_NO_HOST_MEMORY;
    memset(made, 0, chosen->state_size);
    made->strategy = chosen;
    made->granularity = granularity;
    made->host = counted;
    made->region_records = da_slabs_start(&made->host, sizeof(struct da_region));

    enum devalloc_status status = chosen->init(made);
    if (status == DEVALLOC_OK)
        *heap = made;
    else
        devalloc_heap_destroy(made);
    return status;
}

void devalloc_heap_destroy(struct devalloc_heap *heap)
{
    if (!heap)
        return;
    heap->strategy->destroy(heap);
    da_slabs_clear(&heap->region_records);
    struct da_host host = heap->host;
    da_host_release(&host, heap, heap->strategy->state_size);
}

static bool overlaps(const struct devalloc_heap *heap, uint64_t base, uint64_t size)
{
    const struct da_range *next = da_tree_from(&heap->regions, base);
    return (next && next->base - base < size) || da_tree_containing(&heap->regions, base);
}

static void forget_region(struct devalloc_heap *heap, struct da_region *region)
{
    da_tree_remove(&heap->regions, &region->range);
    da_slabs_give(&heap->region_records, region);
}

enum devalloc_status devalloc_heap_add_region(struct devalloc_heap *heap, uint64_t base,
                                              uint64_t size)
{
    if (!heap || !size)
        return DEVALLOC_INVALID_ARGUMENT;
    if (size > UINT64_MAX - base)
        return DEVALLOC_OVERFLOW;
    if ((base | size) & (heap->granularity - 1))
        return DEVALLOC_BAD_ALIGNMENT;
    if (overlaps(heap, base, size))
        return DEVALLOC_OVERLAP;

    struct da_region *region = da_slabs_take(&heap->region_records);
    if (!region)
        return DEVALLOC_NO_HOST_MEMORY;
    *region = (struct da_region){.range = {.base = base, .size = size}};
    da_tree_insert(&heap->regions, &region->range);
    enum devalloc_status status = heap->strategy->add_region(heap, region);
    if (status != DEVALLOC_OK)
        forget_region(heap, region);
    return status;
}

enum devalloc_status devalloc_heap_remove_region(struct devalloc_heap *heap, uint64_t base)
{
    if (!heap)
        return DEVALLOC_INVALID_ARGUMENT;
    struct da_region *region = (struct da_region *)da_tree_at(&heap->regions, base);
    if (!region)
        return DEVALLOC_NOT_FOUND;
    if (!heap->strategy->region_is_idle(heap, region))
        return DEVALLOC_BUSY;
    heap->strategy->remove_region(heap, region);
    forget_region(heap, region);
    return DEVALLOC_OK;
}

/* Puts a request in the form that strategies take. */
DA_INLINE enum devalloc_status round_request(const struct devalloc_heap *heap, uint64_t *size,
                                             uint64_t *alignment)
{
    if (!heap || !*size)
        return DEVALLOC_INVALID_ARGUMENT;
    if (*alignment & (*alignment - 1))
        return DEVALLOC_BAD_ALIGNMENT;
    *alignment = da_max(*alignment, heap->granularity);
    if (*size > -*alignment)
        return DEVALLOC_OVERFLOW;
    *size = da_round_up(*size, heap->granularity);
    return DEVALLOC_OK;
}

enum devalloc_status devalloc_heap_region_size(const struct devalloc_heap *heap, uint64_t size,
                                               uint64_t alignment, uint64_t *region_size)
{
    enum devalloc_status status =
        region_size ? round_request(heap, &size, &alignment) : DEVALLOC_INVALID_ARGUMENT;
    if (status != DEVALLOC_OK)
        return status;
    uint64_t needed = heap->strategy->region_size(heap, size, alignment);
    if (!needed)
        return DEVALLOC_OVERFLOW;
    *region_size = needed;
    return DEVALLOC_OK;
}

/* Checks a heap at each doubling of its allocations, so that the checks stay linear in all. */
__attribute__((unused)) static const char *check_in_passing(struct devalloc_heap *heap)
{
    const char *problem = NULL;
    if (da_is_power_of_two(++heap->allocations))
        devalloc_heap_check(heap, &problem);
    return problem;
}

enum devalloc_status devalloc_heap_allocate(struct devalloc_heap *heap, uint64_t size,
                                            uint64_t alignment, uint64_t *address)
{
    enum devalloc_status status =
        address ? round_request(heap, &size, &alignment) : DEVALLOC_INVALID_ARGUMENT;
    if (status != DEVALLOC_OK)
        return status;
    DA_ASSERT_SOUND(check_in_passing(heap));
    return heap->strategy->allocate(heap, size, alignment, address);
}

enum devalloc_status devalloc_heap_free(struct devalloc_heap *heap, uint64_t address)
{
    if (!heap)
        return DEVALLOC_INVALID_ARGUMENT;
    return heap->strategy->free(heap, address) ? DEVALLOC_OK : DEVALLOC_NOT_FOUND;
}

enum devalloc_status devalloc_heap_shrink(struct devalloc_heap *heap, uint64_t address,
                                          uint64_t size)
{
    uint64_t present;
    enum devalloc_status status = devalloc_heap_block_size(heap, address, &present);
    if (status != DEVALLOC_OK)
        return status;
    if (!size || size > present)
        return DEVALLOC_INVALID_ARGUMENT;
    if (!heap->strategy->shrink)
        return DEVALLOC_UNSUPPORTED;
    return heap->strategy->shrink(heap, address, da_round_up(size, heap->granularity));
}

enum devalloc_status devalloc_heap_block_size(const struct devalloc_heap *heap, uint64_t address,
                                              uint64_t *size)
{
    if (!heap || !size)
        return DEVALLOC_INVALID_ARGUMENT;
    uint64_t found = heap->strategy->block_size(heap, address);
    if (!found)
        return DEVALLOC_NOT_FOUND;
    *size = found;
    return DEVALLOC_OK;
}
