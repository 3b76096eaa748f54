/* The buddy systems of one family: binary (1, 2, 4, 8 granules) and Fibonacci (1, 2, 3, 5). */
#include "heap/buddies.h"

static struct da_buddies *buddies_of(const struct devalloc_heap *heap)
{
    return &((struct da_buddy_heap *)heap)->buddies;
}

static enum devalloc_status init(struct devalloc_heap *heap, enum da_split split)
{
    da_family_init(&buddies_of(heap)->families[0], heap->granularity, split);
    return da_directory_init(&buddies_of(heap)->directory, &heap->host, sizeof(struct da_buddy));
}

static enum devalloc_status init_binary(struct devalloc_heap *heap)
{
    return init(heap, DA_HALVES);
}

static enum devalloc_status init_fibonacci(struct devalloc_heap *heap)
{
    return init(heap, DA_FIBONACCI);
}

static void destroy(struct devalloc_heap *heap)
{
    da_directory_destroy(&buddies_of(heap)->directory);
}

static enum devalloc_status add_region(struct devalloc_heap *heap, struct da_region *region)
{
    region->state =
        da_buddies_add_area(buddies_of(heap), 0, region->range.base, region->range.size);
    return region->state ? DEVALLOC_OK : DEVALLOC_NO_HOST_MEMORY;
}

static void remove_region(struct devalloc_heap *heap, struct da_region *region)
{
    da_buddies_remove_area(buddies_of(heap), region->state);
}

static bool region_is_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    (void)heap;
    return da_buddies_area_is_idle(region->state);
}

static uint64_t region_size(const struct devalloc_heap *heap, uint64_t size, uint64_t alignment)
{
    return da_family_round_up(&buddies_of(heap)->families[0],
                              da_padded_size(heap, size, alignment));
}

static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    return da_buddies_allocate(buddies_of(heap), 0, size, alignment, address);
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    return da_buddies_free(buddies_of(heap), address) != NULL;
}

static enum devalloc_status shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    return da_buddies_shrink(buddies_of(heap), address, size);
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    return da_buddies_block_size(buddies_of(heap), address);
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    return da_buddies_walk(buddies_of(heap), region->state, visit, user);
}

static const char *check(const struct devalloc_heap *heap)
{
    struct da_buddy_census census = {0};
    DA_TREE_EACH (range, &heap->regions) {
        const struct da_buddy *sentinel = ((const struct da_region *)range)->state;
        const char *problem = da_buddies_check_area(buddies_of(heap), sentinel, &census);
        if (problem)
            return problem;
    }
    return da_buddies_check_lists(buddies_of(heap), &census);
}

#define BUDDY_SYSTEM(text, start)                                                                  \
    {                                                                                              \
        .name = (text), .init = (start), .state_size = sizeof(struct da_buddy_heap),               \
        .destroy = destroy, .add_region = add_region, .remove_region = remove_region,              \
        .region_is_idle = region_is_idle, .region_size = region_size, .allocate = allocate,        \
        .free = free_block, .shrink = shrink, .block_size = block_size, .walk = walk,              \
        .check = check,                                                                            \
    }

const struct da_strategy da_binary_buddy = BUDDY_SYSTEM("buddy", init_binary);
const struct da_strategy da_fibonacci_buddy = BUDDY_SYSTEM("fibonacci-buddy", init_fibonacci);
