/* Choosing addresses, and charging for them as the driver would. */
#include "cli/playback/model_device.h"

#include "arena/arena.h"
#include "cli/common/memory.h"

/* A pointer below these is a block's name, not its address. Our own choices lie above them. */
#define LOWEST_HINT (4 * DA_GIB)
#define HIGHEST_HINT (UINT64_C(1) << 57)
#define SMALL_START (UINT64_C(1) << 58)
#define OWN_START (UINT64_C(1) << 60)
#define OWN_END (UINT64_C(1) << 63)

static const struct da_range *in_the_way(const struct da_tree *regions, uint64_t base,
                                         uint64_t size)
{
    const struct da_range *region = da_tree_containing(regions, base);
    if (!region)
        region = da_tree_from(regions, base);
    return region && region->base < base + size ? region : NULL;
}

static uint64_t choose_base(struct da_model_device *device, uint64_t size)
{
    uint64_t hint = device->hint;
    if (hint >= LOWEST_HINT && hint <= HIGHEST_HINT && hint % DA_MIN_ALIGNMENT == 0 &&
        !in_the_way(&device->regions, hint, size))
        return hint;
    for (;;) {
        uint64_t base = device->cursor < OWN_END ? device->cursor : OWN_START;
        const struct da_range *region = in_the_way(&device->regions, base, size);
        device->cursor =
            da_round_up(region ? region->base + region->size : base + size, DA_DEVICE_PAGE);
        if (!region)
            return base;
    }
}

static int tell_observer(struct da_model_device *device, bool added, uint64_t base, uint64_t size)
{
    if (device->observe)
        device->observe(device, added, base, size);
    return DA_BACKING_OK;
}

static uint64_t add_region(struct da_model_device *device, uint64_t size)
{
    struct da_range *region = da_slabs_take(&device->records);
    if (!region)
        da_out_of_memory();
    *region = (struct da_range){.base = choose_base(device, size), .size = size};
    da_tree_insert(&device->regions, region);
    return region->base;
}

static bool shares_a_page(const struct da_model_device *device, uint64_t size)
{
    return device->charges_pages && size <= DA_DEVICE_PAGE / 2;
}

static uint64_t footprint(const struct da_model_device *device, uint64_t size)
{
    return device->charges_pages ? da_round_up(size, DA_DEVICE_PAGE) : size;
}

/* Each page that small blocks share is a region of their heap, and lies apart from the others. */
static bool place_in_page(struct da_model_device *device, uint64_t size, uint64_t *base)
{
    if (!device->small_blocks &&
        devalloc_heap_create(NULL, DA_MIN_ALIGNMENT, NULL, &device->small_blocks))
        da_out_of_memory();
    while (devalloc_heap_allocate(device->small_blocks, size, 0, base) != DEVALLOC_OK) {
        if (device->room < DA_DEVICE_PAGE)
            return false;
        if (devalloc_heap_add_region(device->small_blocks,
                                     SMALL_START + device->pages_made++ * DA_DEVICE_PAGE,
                                     DA_DEVICE_PAGE))
            da_out_of_memory();
        device->room -= DA_DEVICE_PAGE;
    }
    return true;
}

static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    struct da_model_device *device = DA_CONTAINER(backing, struct da_model_device, backing);
    if (shares_a_page(device, size))
        return place_in_page(device, size, base) ? tell_observer(device, true, *base, size)
                                                 : DA_BACKING_FULL;
    if (size > device->room || footprint(device, size) > device->room)
        return DA_BACKING_FULL;
    device->room -= footprint(device, size);
    *base =
        device->tracks_regions ? add_region(device, size) : (device->cursor += DA_MIN_ALIGNMENT);
    return tell_observer(device, true, *base, size);
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    struct da_model_device *device = DA_CONTAINER(backing, struct da_model_device, backing);
    if (shares_a_page(device, size)) {
        devalloc_heap_free(device->small_blocks, base);
        if (devalloc_heap_remove_region(device->small_blocks,
                                        da_round_down(base, DA_DEVICE_PAGE)) == DEVALLOC_OK)
            device->room += DA_DEVICE_PAGE;
        return tell_observer(device, false, base, size);
    }
    device->room += footprint(device, size);
    if (device->tracks_regions) {
        struct da_range *region = da_tree_at(&device->regions, base);
        da_tree_remove(&device->regions, region);
        da_slabs_give(&device->records, region);
    }
    return tell_observer(device, false, base, size);
}

static bool is_idle(struct da_backing *backing)
{
    (void)backing;
    return true;
}

static bool has_room(struct da_backing *backing, uint64_t size)
{
    return size <= DA_CONTAINER(backing, struct da_model_device, backing)->room;
}

static uint64_t milliseconds(struct da_backing *backing)
{
    return DA_CONTAINER(backing, struct da_model_device, backing)->milliseconds;
}

static int reserve_range(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base)
{
    (void)pager, (void)size, (void)alignment;
    *base = DA_MODEL_RANGE;
    return DA_BACKING_OK;
}

static void release_range(struct da_pager *pager, uint64_t base, uint64_t size)
{
    (void)pager, (void)base, (void)size;
}

static int map(struct da_pager *pager, uint64_t start, uint64_t size)
{
    struct da_model_device *device = DA_CONTAINER(pager, struct da_model_device, pager);
    if (size > device->room)
        return DA_BACKING_FULL;
    device->room -= size;
    return tell_observer(device, true, start, size);
}

static int wait_for_nothing(struct da_pager *pager)
{
    (void)pager;
    return DA_BACKING_OK;
}

static int unmap(struct da_pager *pager, uint64_t start, uint64_t size)
{
    struct da_model_device *device = DA_CONTAINER(pager, struct da_model_device, pager);
    device->room += size;
    return tell_observer(device, false, start, size);
}

void da_model_device_init(struct da_model_device *device, uint64_t size, bool tracks_regions)
{
    *device = (struct da_model_device){
        .backing = {reserve, release, is_idle, has_room, .milliseconds = milliseconds},
        .pager = {DA_DEVICE_PAGE, size, reserve_range, release_range, map, wait_for_nothing,
                  .unmap = unmap},
        .room = size,
        .cursor = OWN_START,
        .tracks_regions = tracks_regions,
        .host = da_host_start(NULL),
        .records = da_slabs_start(&device->host, sizeof(struct da_range)),
    };
}

void da_model_device_destroy(struct da_model_device *device)
{
    da_slabs_clear(&device->records);
    devalloc_heap_destroy(device->small_blocks);
}
