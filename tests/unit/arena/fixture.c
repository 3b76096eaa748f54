#include "fixture.h"

#include <stdlib.h>
#include <string.h>

static uint64_t room_of(const struct device *device)
{
    return device->capacity - device->used;
}

static void enter(struct device *device)
{
    if (device->arena && device->arena->lock.taken)
        ck_abort_msg("the arena is locked during a call to its backing");
    pthread_mutex_lock(&device->mutex);
}

static int reserve_locked(struct device *device, uint64_t size, uint64_t *base)
{
    if (device->reserve_error)
        return device->reserve_error;
    if (size > room_of(device) || device->count == DEVICE_PIECES)
        return DA_BACKING_FULL;
    size_t i = 0;
    *base = device->start;
    for (; i < device->count && device->pieces[i].base - *base < size; i++)
        *base = device->pieces[i].base + da_round_up(device->pieces[i].size, DA_MIN_ALIGNMENT);
    memmove(&device->pieces[i + 1], &device->pieces[i],
            (device->count++ - i) * sizeof(struct piece));
    device->pieces[i] = (struct piece){*base, size};
    device->used += size;

    return DA_BACKING_OK;
}

static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    struct device *device = (struct device *)backing;
    enter(device);
    int error = reserve_locked(device, size, base);
    pthread_mutex_unlock(&device->mutex);
    return error;
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    struct device *device = (struct device *)backing;
    if (device->release_error)
        return device->release_error;
    enter(device);
    size_t i = 0;
    while (i < device->count && device->pieces[i].base != base)
        i++;
    ck_assert(i < device->count && device->pieces[i].size == size);
    memmove(&device->pieces[i], &device->pieces[i + 1],
            (--device->count - i) * sizeof(struct piece));
    device->used -= size;

    device->waits += device->busy;
    pthread_mutex_unlock(&device->mutex);
    return DA_BACKING_OK;
}

static bool is_idle(struct da_backing *backing)
{
    return !((struct device *)backing)->busy;
}

static bool has_room(struct da_backing *backing, uint64_t size)
{
    struct device *device = (struct device *)backing;
    enter(device);
    uint64_t room = room_of(device);
    pthread_mutex_unlock(&device->mutex);
    return size <= room;
}

static uint64_t milliseconds(struct da_backing *backing)
{
    return ((struct device *)backing)->milliseconds;
}

bool device_holds(const struct device *device, uint64_t address, uint64_t size)
{
    for (const struct piece *piece = device->pieces; piece < device->pieces + device->count;
         piece++)
        if (address >= piece->base && address + size <= piece->base + piece->size)
            return true;
    return false;
}

struct fixture *fixture_new(const char *strategy, uint64_t capacity)
{
    struct fixture *fixture = calloc(1, sizeof *fixture);
    ck_assert_ptr_nonnull(fixture);
    fixture->device.backing =
        (struct da_backing){reserve, release, is_idle, has_room, .milliseconds = milliseconds};
    pthread_mutex_init(&fixture->device.mutex, NULL);
    fixture->device.start = UINT64_C(1) << 56;
    fixture->device.capacity = capacity;
    fixture->device.arena = &fixture->arena;
    fixture->host.calls_left = -1;
    fixture->host_memory = failing_host_memory(&fixture->host);
    fixture->config.strategy = strategy;
    fixture_use_kind(fixture, DA_KIND_DEVICE);
    return fixture;
}

struct da_arena *fixture_start(struct fixture *fixture)
{
    da_arena_init(&fixture->arena, &fixture->config);
    return &fixture->arena;
}

void fixture_check(struct fixture *fixture)
{
    const char *problem = check_arena(&fixture->arena);
    ck_assert_msg(!problem, "%s: %s", fixture->config.strategy, problem);
    struct da_counters counters = da_arena_counters(&fixture->arena);
    ck_assert_uint_eq(counters.held_bytes, fixture->device.used);
    ck_assert_uint_eq(fixture->config.kind == DA_KIND_DEVICE ? counters.held_bytes : 0,
                      fixture->balance.limited);
    ck_assert_uint_eq(fixture->balance.promised, 0);
    ck_assert_uint_eq(counters.host_bytes, fixture->host.bytes);
    ck_assert(!fixture->balance.limit || counters.peak_held_bytes <= fixture->balance.limit);
}

void fixture_end(struct fixture *fixture)
{
    fixture_check(fixture);
    da_arena_drop(&fixture->arena);
    ck_assert_uint_eq(fixture->host.bytes, 0);
    ck_assert_uint_eq(da_balance_held(&fixture->balance) + fixture->overhead.taken, 0);
    free(fixture);
}

struct da_allocation try_hard(struct da_arena *arena, uint64_t size)
{
    return da_arena_serve(arena, size, false);
}

uint64_t must_allocate(struct da_arena *arena, uint64_t size)
{
    struct da_allocation result = try_hard(arena, size);
    ck_assert_int_eq(result.outcome, DA_SERVED);
    return result.address;
}

void must_free(struct da_arena *arena, uint64_t address)
{
    ck_assert_int_eq(da_arena_free(arena, address), DA_FOUND);
}

void free_and_give_back(struct da_arena *arena, uint64_t address)
{
    if (!da_arena_free_fast(arena, address))
        must_free(arena, address);
    da_arena_after_free(arena, true);
}

uint64_t driver_calls(const struct da_arena *arena)
{
    return arena->counters.driver_allocations + arena->counters.driver_frees;
}

int heap_count(void)
{
    int count = 0;
    while (devalloc_heap_strategy_name((size_t)count))
        count++;
    return count;
}

const char *strategy_at(int index)
{
    return devalloc_heap_strategy_name((size_t)index);
}

void fixture_use_kind(struct fixture *fixture, enum da_kind kind)
{
    struct da_settings settings;
    da_settings_default(&settings);
    settings.strategy = fixture->config.strategy;
    fixture->balance.machine = &fixture->machine;
    fixture->balance.device_bytes = fixture->device.capacity;
    fixture->config = da_arena_config_from(&settings, kind, &fixture->balance,
                                           (struct da_device_facts){0, 0, 4096, true});
    fixture->config.backing = &fixture->device.backing;
    fixture->overhead.limit = da_overhead_limit(&settings, kind, &fixture->balance, 0);
    fixture->config.overhead = &fixture->overhead;
    fixture->config.host = &fixture->host_memory;
}
