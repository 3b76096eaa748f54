/*
 * Double buddy: two binary buddy heaps with staggered sizes, 1, 2, 4, 8 and 3, 6, 12 granules.
 *
 * A fixed division of memory between them would strand whatever one does not need. So each takes
 * areas, one root apiece, from the space that neither has, and gives back any that becomes free.
 * The block machinery keeps that space; an area's block has the area's sentinel as its owner.
 */
#include "heap/blocks.h"
#include "heap/buddies.h"

enum {
    TWOS,
    THREES
};

struct double_buddy {
    struct da_block_heap unclaimed;
    struct da_buddies buddies;
};

static struct da_buddies *buddies_of(const struct devalloc_heap *heap)
{
    return &((struct double_buddy *)heap)->buddies;
}

static enum devalloc_status init(struct devalloc_heap *heap)
{
    struct da_buddies *buddies = buddies_of(heap);
    uint64_t granule = heap->granularity;
    da_family_init(&buddies->families[TWOS], granule, DA_HALVES);
    da_family_init(&buddies->families[THREES], granule > UINT64_MAX / 3 ? 0 : 3 * granule,
                   DA_HALVES);
    enum devalloc_status status = da_blocks_init(heap, DA_TLSF_BITS);
    if (status != DEVALLOC_OK)
        return status;
    return da_directory_init(&buddies->directory, &heap->host, sizeof(struct da_buddy));
}

static void destroy(struct devalloc_heap *heap)
{
    da_directory_destroy(&buddies_of(heap)->directory);
    da_blocks_destroy(heap);
}

/* The family that wastes less on this size. */
static unsigned family_for(const struct da_buddies *buddies, uint64_t size)
{
    const struct da_family *twos = &buddies->families[TWOS];
    const struct da_family *threes = &buddies->families[THREES];
    uint64_t in_threes = threes->sizes[da_family_class_for(threes, size)];
    return in_threes < twos->sizes[da_family_class_for(twos, size)] ? THREES : TWOS;
}

static uint64_t region_size(const struct devalloc_heap *heap, uint64_t size, uint64_t alignment)
{
    const struct da_buddies *buddies = buddies_of(heap);
    uint64_t root = da_family_round_up(&buddies->families[family_for(buddies, size)], size);
    return root && root <= -alignment ? da_padded_size(heap, root, alignment) : 0;
}

/*
 * The size of a new root: at most half of the largest unclaimed range, so that the other family can
 * still have some.
 */
static uint64_t root_size(const struct devalloc_heap *heap, const struct da_family *family,
                          uint64_t least, uint64_t alignment)
{
    uint64_t share = da_blocks_largest(da_blocks_of(heap))->size / 2;
    if (share < da_max(least, alignment))
        return least;
    return family->sizes[da_family_class_within(family, share)];
}

static void give_back(struct devalloc_heap *heap, struct da_buddy *sentinel)
{
    da_blocks_free(heap, sentinel->right->entry.address, DA_TLSF_BITS);
    da_buddies_remove_area(buddies_of(heap), sentinel);
}

static enum devalloc_status allocate_in_new_area(struct devalloc_heap *heap, unsigned family,
                                                 uint64_t size, uint64_t alignment,
                                                 uint64_t *address)
{
    if (!region_size(heap, size, alignment))
        return DEVALLOC_NO_SPACE;
    struct da_buddies *buddies = buddies_of(heap);
    const struct da_family *kin = &buddies->families[family];
    uint64_t root = root_size(heap, kin, da_family_round_up(kin, size), alignment);
    uint64_t base;
    enum devalloc_status status = da_blocks_allocate(heap, root, alignment, &base);
    if (status != DEVALLOC_OK)
        return status;
    struct da_buddy *sentinel = da_buddies_add_area(buddies, family, base, root);
    if (!sentinel) {
        da_blocks_free(heap, base, DA_TLSF_BITS);
        return DEVALLOC_NO_HOST_MEMORY;
    }
    da_blocks_set_owner(heap, base, sentinel);
    status = da_buddies_allocate(buddies, family, size, alignment, address);
    if (status != DEVALLOC_OK)
        give_back(heap, sentinel);
    return status;
}

static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    struct da_buddies *buddies = buddies_of(heap);
    unsigned family = family_for(buddies, size);
    enum devalloc_status status = da_buddies_allocate(buddies, family, size, alignment, address);
    if (status == DEVALLOC_NO_SPACE)
        status = allocate_in_new_area(heap, family, size, alignment, address);
    if (status == DEVALLOC_NO_SPACE)
        status = da_buddies_allocate(buddies, !family, size, alignment, address);
    return status;
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    struct da_buddy *block = da_buddies_free(buddies_of(heap), address);
    if (block && block->left == block->right)
        give_back(heap, block->left);
    return block != NULL;
}

static enum devalloc_status shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    return da_buddies_shrink(buddies_of(heap), address, size);
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    return da_buddies_block_size(buddies_of(heap), address);
}

static int walk_area(const struct devalloc_heap *heap, const void *sentinel, devalloc_visitor visit,
                     void *user)
{
    return da_buddies_walk(buddies_of(heap), sentinel, visit, user);
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    return da_blocks_walk_owned(heap, region, walk_area, visit, user);
}

static const char *check(const struct devalloc_heap *heap)
{
    struct da_buddy_census census = {0};
    const char *problem = da_blocks_check(heap);
    if (problem)
        return problem;
    DA_TABLE_EACH (entry, &da_blocks_of(heap)->live) {
        const struct da_buddy *sentinel = da_blocks_owner(entry);
        if (sentinel && (problem = da_buddies_check_area(buddies_of(heap), sentinel, &census)))
            return problem;
        if (!sentinel || da_buddies_area_is_idle(sentinel))
            return "an area without a live block was kept";
    }
    return da_buddies_check_lists(buddies_of(heap), &census);
}

const struct da_strategy da_double_buddy = {
    .name = "double-buddy",
    .state_size = sizeof(struct double_buddy),
    .init = init,
    .destroy = destroy,
    .add_region = da_blocks_add_region,
    .remove_region = da_blocks_remove_region,
    .region_is_idle = da_blocks_region_is_idle,
    .region_size = region_size,
    .allocate = allocate,
    .free = free_block,
    .shrink = shrink,
    .block_size = block_size,
    .walk = walk,
    .check = check,
};
