/* Copying the counters out of this process or another's segment, and adding them up. */
#include "stats/reading.h"

#include <string.h>

#include "arena/arena.h"
#include "base/pages.h"
#include "stats/fields.h"

#define LOWEST_DEVICE (-1) /* the host */
#define MOST_SHARED_ACCOUNTS                                                                       \
    (DA_SHARED_BYTES / (sizeof(struct da_account) + sizeof(struct da_counters)))

static struct da_counters with_live_blocks(struct da_counters counters)
{
    counters.live_blocks = da_live_blocks(&counters);
    return counters;
}

struct da_counters da_account_counters(const struct da_account *account)
{
    if (account->server == DA_BY_ARENA)
        return da_arena_counters(DA_CONTAINER(account->counters, struct da_arena, counters));
    return with_live_blocks(*account->counters);
}

/* The last byte of each text stays 0, whatever the segment holds. */
static struct da_device_reading read_device(const struct da_shared_device *device)
{
    const struct da_balance *balance = &device->balance;
    struct da_device_reading read = {device->gpu,
                                     balance->budget,
                                     da_balance_held(balance),
                                     balance->peak,
                                     balance->refusals,
                                     da_balance_capacity(balance),
                                     da_min(balance->available, da_balance_capacity(balance)),
                                     .has_vmm = balance->has_vmm};
    uint64_t least = balance->least_available;
    read.least_share = least ? da_min(least, read.share) : read.share;
    read.gpu.name[sizeof read.gpu.name - 1] = read.gpu.uuid[sizeof read.gpu.uuid - 1] = '\0';
    return read;
}

static size_t bytes_of(const struct da_reading *reading)
{
    return reading->room * sizeof *reading->accounts +
           (size_t)reading->device_count * sizeof *reading->devices;
}

static bool start(struct da_reading *reading, const struct da_shared *shared, size_t room)
{
    *reading = (struct da_reading){
        .room = room, .device_count = (int)da_min(shared->device_count, DA_MOST_DEVICES)};
    reading->accounts = da_pages_allocate(bytes_of(reading));
    if (!reading->accounts)
        return false;
    reading->devices = (struct da_device_reading *)(reading->accounts + room);
    for (size_t i = 0; i < DA_TALLIES; i++)
        reading->tallies[i] = shared->tallies[i];
    for (int i = 0; i < reading->device_count; i++)
        if (shared->devices[i].is_used)
            reading->devices[i] = read_device(&shared->devices[i]);
    memcpy(reading->busiest, shared->busiest, sizeof reading->busiest - 1);
    memcpy(reading->last_failure, shared->last_failure, sizeof reading->last_failure - 1);
    return true;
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

/* Copies a record out of the segment. False unless all of it lies there, from `start` on. */
static bool copy_out(void *copy, size_t size, const struct da_shared *shared, uint64_t offset,
                     uint64_t start)
{
    if (offset < start || offset > DA_SHARED_BYTES - size)
        return false;
    memcpy(copy, (const char *)shared + offset, size);
    return true;
}

static bool is_sound(const struct da_account *account)
{
    return account->kind < DA_KINDS && account->device >= LOWEST_DEVICE &&
           account->device < DA_MOST_DEVICES;
}

bool da_reading_take(struct da_reading *reading, const struct da_shared *shared)
{
    if (!start(reading, shared, MOST_SHARED_ACCOUNTS))
        return false;
    uint64_t base = shared->address;
    uint64_t earliest = sizeof *shared; /* accounts rise, so a damaged list cannot loop */
    struct da_account account;
    struct da_counters counters;
    for (uintptr_t next = (uintptr_t)shared->accounts; next; next = (uintptr_t)account.next) {
        reading->damaged = reading->count == reading->room ||
                           !copy_out(&account, sizeof account, shared, next - base, earliest) ||
                           !copy_out(&counters, sizeof counters, shared,
                                     (uintptr_t)account.counters - base, sizeof *shared) ||
                           !is_sound(&account);
        if (reading->damaged)
            break;
        earliest = next - base + sizeof account;
        append(reading, &account, with_live_blocks(counters));
    }
    work_out_times(reading, shared);
    return true;
}

void da_reading_release(struct da_reading *reading)
{
    da_pages_release(reading->accounts, bytes_of(reading));
}

const struct da_device_reading *da_reading_device(const struct da_reading *reading, int device)
{
    static const struct da_device_reading unused;
    return device >= 0 && device < reading->device_count ? &reading->devices[device] : &unused;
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
