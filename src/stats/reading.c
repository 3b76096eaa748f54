/* Copying the counters out of this process or another's segment, and adding them up. */
#include "stats/reading.h"

#include <string.h>

#include "arena/arena.h"
#include "base/pages.h"
#include "stats/fields.h"

#define LOWEST_DEVICE (-1) /* the host */
#define HIGHEST_DEVICE 1023
#define MOST_SHARED_ACCOUNTS                                                                       \
    (DA_SHARED_BYTES / (sizeof(struct da_account) + sizeof(struct da_counters)))

/*
 * Works out the live blocks. With no lock held, the frees may have been read later than the
 * allocations.
 */
static struct da_counters with_live_blocks(struct da_counters counters)
{
    uint64_t gone = counters.frees + counters.dropped_blocks;
    counters.live_blocks = da_less_or_zero(counters.allocations, gone);
    return counters;
}

struct da_counters da_account_counters(const struct da_account *account)
{
    if (account->server == DA_BY_ARENA)
        return da_arena_counters(DA_CONTAINER(account->counters, struct da_arena, counters));
    return with_live_blocks(*account->counters);
}

static bool start(struct da_reading *reading, const struct da_shared *shared, size_t room)
{
    *reading = (struct da_reading){.room = room};
    for (size_t i = 0; i < DA_TALLIES; i++)
        reading->tallies[i] = shared->tallies[i];
    /* The last byte of each text stays 0, whatever the segment holds. */
    for (size_t i = 0; i < DA_MOST_GPUS; i++) {
        struct da_gpu *gpu = &reading->gpus[i];
        if (shared->knows_gpu[i])
            *gpu = shared->gpus[i];
        gpu->name[sizeof gpu->name - 1] = gpu->uuid[sizeof gpu->uuid - 1] = '\0';
    }
    memcpy(reading->busiest, shared->busiest, sizeof reading->busiest - 1);
    reading->accounts = da_pages_allocate(room * sizeof *reading->accounts);
    return reading->accounts != NULL;
}

static void append(struct da_reading *reading, const struct da_account *account,
                   struct da_counters counters)
{
    reading->accounts[reading->count++] = (struct da_account_reading){
        account->device, account->kind, account->server != DA_BY_DRIVER, counters};
}

static void work_out_times(struct da_reading *reading, const struct da_shared *shared)
{
    struct da_moment began = shared->subject.start;
    struct da_moment now = da_moment_now();
    uint64_t waiting = reading->tallies[DA_WAITING_TICKS];
    for (size_t i = 0; i < reading->count; i++)
        waiting += reading->accounts[i].counters.waiting_ticks;
    unsigned __int128 elapsed = da_less_or_zero(now.nanoseconds, began.nanoseconds);
    uint64_t ticks = da_max(now.ticks - began.ticks, 1);
    reading->times = (struct da_times){
        (uint64_t)elapsed, (uint64_t)(elapsed * reading->tallies[DA_DRIVER_TICKS] / ticks),
        (uint64_t)(elapsed * waiting / ticks)};
}

bool da_reading_take_own(struct da_reading *reading)
{
    size_t room = 1;
    DA_EACH_ACCOUNT (account)
        room++;
    if (!start(reading, da_shared(), room))
        return false;
    reading->walked = true;
    DA_EACH_ACCOUNT (account)
        if (reading->count < room)
            append(reading, account, da_account_counters(account));
    work_out_times(reading, da_shared());
    return true;
}

/*
 * Copies a record out of the segment. False unless all of it lies there past `*floor`, which then
 * moves to its end, so that a damaged list cannot loop.
 */
static bool copy_out(void *copy, size_t size, const struct da_shared *shared, uint64_t offset,
                     uint64_t *floor)
{
    if (offset < *floor || offset > DA_SHARED_BYTES - size)
        return false;
    memcpy(copy, (const char *)shared + offset, size);
    *floor = offset + size;
    return true;
}

static bool is_sound(const struct da_account *account)
{
    return account->kind < DA_KINDS && account->device >= LOWEST_DEVICE &&
           account->device <= HIGHEST_DEVICE;
}

bool da_reading_take(struct da_reading *reading, const struct da_shared *shared)
{
    if (!start(reading, shared, MOST_SHARED_ACCOUNTS))
        return false;
    uint64_t base = shared->address;
    uint64_t floor = sizeof *shared;
    struct da_account account;
    struct da_counters counters;
    for (uintptr_t next = (uintptr_t)shared->accounts; next; next = (uintptr_t)account.next) {
        reading->damaged = !copy_out(&account, sizeof account, shared, next - base, &floor) ||
                           !copy_out(&counters, sizeof counters, shared,
                                     (uintptr_t)account.counters - base, &floor) ||
                           !is_sound(&account);
        if (reading->damaged)
            break;
        append(reading, &account, with_live_blocks(counters));
    }
    work_out_times(reading, shared);
    return true;
}

void da_reading_release(struct da_reading *reading)
{
    da_pages_release(reading->accounts, reading->room * sizeof *reading->accounts);
}

const struct da_gpu *da_reading_gpu(const struct da_reading *reading, int device)
{
    static const struct da_gpu unknown;
    return device >= 0 && device < DA_MOST_GPUS ? &reading->gpus[device] : &unknown;
}

struct da_sum da_reading_sum(const struct da_reading *reading, enum da_kind kind, int device)
{
    struct da_sum sum = {0};
    for (size_t i = 0; i < reading->count; i++) {
        const struct da_account_reading *account = &reading->accounts[i];
        if (account->kind != kind || (device != DA_EVERY_DEVICE && account->device != device))
            continue;
        da_counters_add(&sum.counters, &account->counters);
        sum.pooled |= account->pooled;
        if (!account->pooled) {
            sum.unpooled_allocations += account->counters.allocations;
            sum.unpooled_frees += account->counters.frees;
            sum.unpooled_live_bytes += account->counters.live_bytes;
        }
    }
    sum.used = sum.counters.allocations || sum.counters.failures;
    return sum;
}

bool da_reading_next_device(const struct da_reading *reading, int *device)
{
    int next = INT_MAX;
    for (size_t i = 0; i < reading->count; i++)
        if (reading->accounts[i].device > *device && reading->accounts[i].device < next)
            next = reading->accounts[i].device;
    *device = next;
    return next != INT_MAX;
}
