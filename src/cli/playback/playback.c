/* Giving each event to its arena. */
#include "cli/playback/playback.h"

#include <stdlib.h>
#include <string.h>

#include "arena/fast.h"
#include "arena/placement.h"
#include "arena/room.h"
#include "arena/source.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/playback/model_device.h"
#include "stats/fields.h"

#define HOST_PAGE (4 * DA_KIB)

struct device {
    struct da_arena arena;
    struct da_model_device model;
    struct da_balance balance;
    struct da_play_observer *observer;
    uint32_t number;
    bool native; /* the driver serves every block, and only the arena's counters are used */
};

static void observe(struct da_model_device *model, bool added, uint64_t base, uint64_t size)
{
    struct device *device = DA_CONTAINER(model, struct device, model);
    device->observer->region(device->observer, device->number, added, base, size);
}

static struct device *open_device(const struct da_playback *playback, uint32_t number,
                                  struct da_overhead *overheads, struct da_machine *machine)
{
    const struct da_settings *settings = playback->settings;
    bool is_device_memory = da_kind_of(number) == DA_KIND_DEVICE;
    struct device *device = da_zeroed(1, sizeof *device);
    device->native = strcmp(settings->strategy, DA_NATIVE) == 0;
    device->number = number;
    device->observer = playback->observer;
    da_balance_init(&device->balance, settings, playback->device_bytes);
    device->balance.machine = machine;
    /* Pinned memory is the host's, and managed memory may exceed the device's. */
    uint64_t room = is_device_memory ? playback->device_bytes : DA_AMPLE_DEVICE;
    da_model_device_init(&device->model, room, device->observer || !device->native);
    /* Sharing pages costs time, and cannot matter on a device that is never full. */
    device->model.charges_pages = room < DA_AMPLE_DEVICE;
    struct da_arena_config config =
        da_arena_config_from(settings, da_kind_of(number), &device->balance,
                             (struct da_device_facts){0, 0, HOST_PAGE, .has_context_events = true});
    device->model.observe = device->observer ? observe : NULL;
    config.backing = &device->model.backing;
    config.pager =
        is_device_memory && settings->backing == DA_BACKING_VMM ? &device->model.pager : NULL;
    config.overhead =
        &overheads[da_kind_of(number) == DA_KIND_PINNED ? DA_MOST_DEVICES : da_device_of(number)];
    config.overhead->limit = da_overhead_limit(settings, da_kind_of(number), &device->balance, 0);
    da_arena_init(&device->arena, &config);
    return device;
}

static struct da_arena_result close_device(struct device *device)
{
    if (!device)
        return (struct da_arena_result){0};
    struct da_arena_result result = {true, da_arena_counters(&device->arena)};
    device->model.observe = NULL;
    da_arena_drop(&device->arena);
    da_model_device_destroy(&device->model);
    free(device);
    return result;
}

static struct da_allocation allocate_natively(struct device *device, uint64_t size)
{
    struct da_backing *backing = &device->model.backing;
    struct da_allocation got = {.outcome = DA_DEVICE_FULL};
    struct da_charge charge = da_charge_for(&device->arena, size, 1);
    if (da_balance_reserve(&device->balance, charge, DA_LAST_RESORT) != DA_DONE)
        return got;
    if (backing->reserve(backing, size, &got.address)) {
        da_balance_cancel(&device->balance, charge);
        return got;
    }
    da_balance_commit(&device->balance, charge, size);
    da_count_driver_block(&device->arena.counters, DA_ALLOCATE, size, true);
    got.outcome = DA_SERVED;
    return got;
}

/* Returns the block's address, or 0 if it is not served. */
static uint64_t allocate(struct device *device, const struct da_trace_event *event)
{
    uint64_t address;
    if (da_arena_allocate_fast(&device->arena, event->size, &address))
        return address;
    device->model.hint = event->pointer - da_margin_for(&device->arena.config, event->size);
    struct da_allocation allocation = device->native
                                          ? allocate_natively(device, event->size)
                                          : da_arena_serve(&device->arena, event->size, false);
    if (allocation.outcome == DA_HOST_FULL)
        da_out_of_memory();
    if (allocation.outcome == DA_SERVED)
        return allocation.address;
    da_arena_count_failure(&device->arena);
    return 0;
}

static void free_block(struct device *device, uint64_t address, uint64_t size)
{
    struct da_arena *arena = &device->arena;
    if (device->native) {
        device->model.backing.release(&device->model.backing, address, size);
        da_balance_release(&device->balance, da_charge_for(arena, size, 1));
        da_count_driver_block(&arena->counters, DA_FREE, size, true);
    } else if (arena->config.free_mode == DA_FREE_DEFERRED) {
        da_arena_retire(arena, address);
    } else if (!da_arena_free_fast(arena, address)) {
        da_arena_free(arena, address);
    }
    da_arena_after_plain_free(arena);
}

/*
 * Repeats a request that failed in the recording. The program went on without the block, but the
 * attempt still moved memory.
 */
static void repeat_failure(struct device *device, const struct da_trace_event *event)
{
    struct da_arena *arena = &device->arena;
    uint64_t idle = da_arena_idle_bytes(arena);
    uint64_t allowed = da_balance_room_after(&device->balance, arena->config.kind, idle, 0);
    uint64_t obtainable = device->native
                              ? da_min(device->model.room, allowed)
                              : da_arena_obtainable(arena, device->model.room + idle, allowed);
    if (event->size <= obtainable) {
        if (!device->native)
            da_arena_trim(arena);
        da_arena_count_failure(arena);
        return;
    }
    uint64_t address = allocate(device, event);
    if (address)
        free_block(device, address, event->size);
}

/* Returns the block's address, or 0. */
static uint64_t perform(struct device *device, const struct da_trace_event *event,
                        uint64_t *addresses)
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
        free_block(device, *address, event->size);
    return *address;
}

struct da_result da_play(struct da_stored_trace *trace, const struct da_playback *playback,
                         const char *job)
{
    struct da_result result = {.strategy = playback->settings->strategy};
    struct device *devices[DA_MOST_ARENAS] = {0};
    struct da_overhead overheads[DA_MOST_DEVICES + 1] = {0}; /* the last is for pinned memory */
    struct da_machine machine = {0};
    uint64_t *addresses = NULL;
    size_t capacity = 0;
    struct da_trace_cursor cursor = da_trace_cursor_start(trace, job);
    double start = da_processor_seconds();
    for (const struct da_trace_event *event; (event = da_trace_cursor_next(&cursor));) {
        if (!devices[event->arena])
            devices[event->arena] = open_device(playback, event->arena, overheads, &machine);
        struct device *device = devices[event->arena];
        if (event->slot >= capacity)
            addresses = da_reach(addresses, &capacity, event->slot, sizeof *addresses);
        uint64_t address = perform(device, event, addresses);
        if (playback->observer && playback->observer->event)
            playback->observer->event(playback->observer, event, address, &device->arena.counters);
        result.unserved += !address && event->action == DA_ALLOCATE;
        if (result.unserved && playback->stop_when_unserved)
            break;
    }
    result.seconds = da_processor_seconds() - start;
    result.events = cursor.played;
    da_trace_cursor_destroy(&cursor);

    result.arenas = da_zeroed(trace->arenas, sizeof *result.arenas);
    for (uint32_t i = 0; i < trace->arenas; i++) {
        result.arenas[i] = close_device(devices[i]);
        if (da_kind_of(i) == DA_KIND_DEVICE)
            da_counters_add(&result.total, &result.arenas[i].counters);
    }
    free(addresses);
    return result;
}
