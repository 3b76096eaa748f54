#include "cli/playback/playback.h"

#include <stdlib.h>
#include <string.h>

#include "arena/fast.h"
#include "arena/placement.h"
#include "arena/source.h"
#include "cli/common/counters.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/playback/model_device.h"

#define HOST_PAGE (4 * DA_KIB)

struct device {
    struct da_arena arena;
    struct da_model_device model;
    struct da_budget budget;
    struct da_watcher *watcher;
    uint32_t number;
    bool frees_give_back;
};

static void watch(struct da_model_device *model, bool added, uint64_t base, uint64_t size)
{
    struct device *device = DA_CONTAINER(model, struct device, model);
    device->watcher->region(device->watcher, device->number, added, base, size);
}

static struct device *open_device(const struct da_playback *playback, uint32_t number)
{
    const struct da_settings *settings = playback->settings;
    bool is_device_memory = da_kind_of(number) == DA_KIND_DEVICE;
    bool native = strcmp(settings->strategy, DA_NATIVE) == 0;
    struct device *device = da_zeroed(1, sizeof *device);
    device->number = number;
    device->watcher = playback->watcher;
    device->budget.limit = da_amount_bytes(settings->limit, playback->device_bytes);
    /* Pinned memory is the host's, and managed memory may exceed the device's. */
    uint64_t room = is_device_memory ? playback->device_bytes : DA_AMPLE_DEVICE;
    da_model_device_init(&device->model, room, device->watcher || !native);
    struct da_arena_config config = da_arena_config_from(settings, playback->device_bytes);
    da_arena_config_for_kind(&config, da_kind_of(number), HOST_PAGE);
    device->frees_give_back = settings->free != DA_FREE_IMMEDIATE;
    device->model.watch = device->watcher ? watch : NULL;
    config.backing = &device->model.backing;
    config.pager =
        is_device_memory && settings->backing == DA_BACKING_VMM ? &device->model.pager : NULL;
    config.budget = is_device_memory ? &device->budget : NULL;
    da_arena_init(&device->arena, &config);
    return device;
}

static struct da_arena_result close_device(struct device *device)
{
    if (!device)
        return (struct da_arena_result){0};
    struct da_arena_result result = {true, da_arena_counters(&device->arena)};
    device->model.watch = NULL;
    da_arena_drop(&device->arena);
    da_model_device_destroy(&device->model);
    free(device);
    return result;
}

/* As the pool does: only for a request that all the unused memory together could serve. */
static struct da_allocation relieve(struct da_arena *arena, uint64_t size,
                                    struct da_allocation failed)
{
    uint64_t unused = arena->counters.held_bytes - arena->counters.live_bytes;
    if (size > unused && size - unused > da_room(arena))
        return failed;
    struct da_allocation allocation = da_arena_allocate(arena, size, DA_LAST_RESORT);
    if (da_lacks_room(allocation.outcome) && da_arena_supply(arena).idle_bytes &&
        da_arena_trim(arena))
        allocation = da_arena_allocate(arena, size, DA_LAST_RESORT);
    return allocation;
}

/* 0 when it is not served. */
static uint64_t allocate(struct device *device, const struct da_event *event)
{
    uint64_t address;
    if (da_arena_allocate_fast(&device->arena, event->size, &address))
        return address;
    device->model.hint = event->pointer - da_margin_for(&device->arena.config, event->size);
    struct da_allocation allocation = da_arena_allocate(&device->arena, event->size, DA_GROW);
    if (da_lacks_room(allocation.outcome))
        allocation = relieve(&device->arena, event->size, allocation);
    if (allocation.outcome == DA_HOST_FULL)
        da_out_of_memory();
    if (allocation.outcome == DA_SERVED)
        return allocation.address;
    da_arena_count_failure(&device->arena, event->size);
    return 0;
}

static bool could_serve(struct device *device, uint64_t size)
{
    struct da_supply supply = da_arena_supply(&device->arena);
    uint64_t room = supply.can_grow ? da_room(&device->arena) + supply.idle_bytes : 0;
    return size <= da_max(supply.largest_fit, da_arena_largest_request(&device->arena, room));
}

/* The program went on without the block, but the attempt still moved memory. */
static void repeat_failure(struct device *device, const struct da_event *event)
{
    if (could_serve(device, event->size)) {
        da_arena_trim(&device->arena);
        da_arena_count_failure(&device->arena, event->size);
        return;
    }
    uint64_t address = allocate(device, event);
    if (address)
        da_arena_free(&device->arena, address);
}

static void free_block(struct device *device, uint64_t address)
{
    struct da_arena *arena = &device->arena;
    if (!da_arena_free_fast(arena, address))
        da_arena_free(arena, address);
    if (device->frees_give_back && da_arena_review_is_due(arena) && da_arena_review(arena))
        da_arena_give_back(arena);
}

/* Returns the block's address, or 0. */
static uint64_t perform(struct device *device, const struct da_event *event, uint64_t *addresses)
{
    uint64_t *address = &addresses[event->slot];
    device->model.milliseconds = event->microseconds / 1000;
    if (event->action == DA_ALLOCATE_FAILURE) {
        repeat_failure(device, event);
        return 0;
    }
    if (event->action == DA_ALLOCATE)
        *address = allocate(device, event);
    else if (*address)
        free_block(device, *address);
    return *address;
}

struct da_result da_play(struct da_recording *recording, const struct da_playback *playback,
                         const char *job)
{
    struct da_result result = {.strategy = playback->settings->strategy};
    struct device *devices[DA_MOST_ARENAS] = {0};
    uint64_t *addresses = NULL;
    size_t capacity = 0;
    struct da_cursor cursor = da_cursor_start(recording, job);
    double start = da_processor_seconds();
    for (const struct da_event *event; (event = da_cursor_next(&cursor));) {
        if (!devices[event->arena])
            devices[event->arena] = open_device(playback, event->arena);
        struct device *device = devices[event->arena];
        if (event->slot >= capacity)
            addresses = da_reach(addresses, &capacity, event->slot, sizeof *addresses);
        uint64_t address = perform(device, event, addresses);
        if (playback->watcher && playback->watcher->event)
            playback->watcher->event(playback->watcher, event, address, &device->arena.counters);
        result.unserved += !address && event->action == DA_ALLOCATE;
        if (result.unserved && playback->stop_when_unserved)
            break;
    }
    result.seconds = da_processor_seconds() - start;
    result.events = cursor.played;
    da_cursor_destroy(&cursor);

    result.arenas = da_zeroed(recording->arenas, sizeof *result.arenas);
    for (uint32_t i = 0; i < recording->arenas; i++) {
        result.arenas[i] = close_device(devices[i]);
        if (da_kind_of(i) == DA_KIND_DEVICE)
            da_counters_add(&result.total, &result.arenas[i].counters);
    }
    free(addresses);
    return result;
}
