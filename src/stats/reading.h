/* A process's counters at one moment, in private memory, and their sums. Never uses malloc. */
#pragma once

#include <limits.h>

#include "stats/shared.h"

/* Lower than any device. */
#define DA_EVERY_DEVICE INT_MIN

struct da_account_reading {
    int device;
    enum da_kind kind;
    bool pooled;
    struct da_counters counters;
};

/* In nanoseconds. The last two are summed over threads. */
struct da_times {
    uint64_t elapsed;
    uint64_t in_driver;
    uint64_t waiting;
};

struct da_device_reading {
    struct da_gpu gpu;
    uint64_t budget; /* 0 for none */
    uint64_t used;   /* by every kind */
    uint64_t peak_used;
    uint64_t refusals;
    uint64_t capacity; /* the device's size, the limit or the budget */
    uint64_t share;    /* the part of that which was there for the process; 0 if it is not known */
    uint64_t least_share; /* as it was at its lowest */
    bool has_vmm;
};

struct da_reading {
    struct da_times times;
    uint64_t tallies[DA_TALLIES];
    struct da_account_reading *accounts;
    size_t count;
    size_t room;
    struct da_device_reading *devices; /* by number */
    int device_count;
    char last_failure[sizeof(((struct da_shared *)0)->last_failure)];
    char busiest[sizeof(((struct da_shared *)0)->busiest)];
    bool walked;  /* it has the counters that take a walk of the heap */
    bool damaged; /* it has only the accounts that came before the damage */
};

/* Each is false, with nothing to release, if there is no host memory. */
bool da_reading_take_own(struct da_reading *reading);
/*
 * Reads another process's segment, whatever that holds or is changed to meanwhile. The counters
 * that take a walk of the heap are 0.
 */
bool da_reading_take(struct da_reading *reading, const struct da_shared *shared);

void da_reading_release(struct da_reading *reading);

/* What is known of a device. It is all zero if the process has not used it. */
const struct da_device_reading *da_reading_device(const struct da_reading *reading, int device);

/* One kind of memory, summed over accounts. Peaks are added too, so they are upper bounds. */
struct da_sum {
    struct da_counters counters;
    bool used;
    bool pooled; /* some of it */
    uint64_t unpooled_allocations;
    uint64_t unpooled_frees;
    uint64_t unpooled_live_bytes;
};

struct da_sum da_reading_sum(const struct da_reading *reading, enum da_kind kind, int device);

/* Steps to the next higher device that has an account. Start from DA_EVERY_DEVICE. */
bool da_reading_next_device(const struct da_reading *reading, int *device);

/*
 * An account's counters, with those that are worked out when read. For an arena that takes its lock
 * and a walk.
 */
struct da_counters da_account_counters(const struct da_account *account);
