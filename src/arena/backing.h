/* Where an arena gets its memory. */
#pragma once

#include <stdatomic.h>

#include "arena/results.h"

/* Results are the backing's own codes, and reach the caller unchanged. The arena knows two. */
#define DA_BACKING_OK 0
#define DA_BACKING_FULL 2

/* Ways to bring retired blocks back into use. Only the last three may wait for the device. */
enum da_reclaim {
    DA_POLL,                /* reclaim the blocks whose events have already passed */
    DA_FENCE,               /* poll, and record an event behind the other retired blocks */
    DA_COLLECT,             /* reclaim all that can be had without waiting */
    DA_COLLECT_IF_IDLE,     /* collect, and allow giving memory back only if the device is idle */
    DA_COLLECT_IF_IDLE_NOW, /* the same, however lately the device was seen to be busy */
    DA_WAIT_FOR_OLDEST,     /* wait for one fence; false if there is none to wait for */
    DA_DRAIN_IF_SAFE,       /* wait for all and allow giving back, unless a capture forbids it */
    DA_DRAIN
};

/*
 * The driver, or replay's model of it, embeds this. Calls come from any thread, with no lock of the
 * arena held.
 */
struct da_backing {
    int (*reserve)(struct da_backing *backing, uint64_t size, uint64_t *base);
    /* May wait for the device. After a failure the arena still has the region. */
    int (*release)(struct da_backing *backing, uint64_t base, uint64_t size);
    /* Whether all work is done, so that a release or an unmap needs no wait. Must not wait. */
    bool (*is_idle)(struct da_backing *backing);
    /*
     * Whether the driver would give `size` more of the device. It may allocate that much to find
     * out, and then, unless there is a pager, wait for the device as it frees it.
     */
    bool (*has_room)(struct da_backing *backing, uint64_t size);
    /* A clock that never goes back; NULL for the system's. The one call made with the lock held. */
    uint64_t (*milliseconds)(struct da_backing *backing);

    /* The rest are NULL for an arena that is alone on a device that is always idle. */

    /* Reclaims retired blocks. False if memory must not be given back now. */
    bool (*reclaim)(struct da_backing *backing, enum da_reclaim how);
    /* Names the context whose work its frees wait for. */
    const void *(*context)(struct da_backing *backing);
    /* Has the driver serve a block that the arena cannot. Success is DA_FORWARDED. */
    struct da_allocation (*forward)(struct da_backing *backing, uint64_t size,
                                    enum da_effort effort);
    /* The part of the arena's batches that lies behind fences, where no thread is acting on it. */
    _Atomic uint64_t fenced_bytes;
};

/*
 * Memory that is mapped, in pieces, under addresses that were reserved first. Results and locks are
 * as above. If `reserve` or `map` fails, other than for lack of memory, the arena tries a region
 * instead. If that works it says so, and takes regions from then on.
 */
struct da_pager {
    uint64_t granularity; /* of every address and size here; a power of two */
    uint64_t device_bytes;
    int (*reserve)(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base);
    void (*release)(struct da_pager *pager, uint64_t base, uint64_t size);
    int (*map)(struct da_pager *pager, uint64_t start, uint64_t size);
    /* Returns once the device has finished with every block freed so far. */
    int (*wait)(struct da_pager *pager);
    /* Unmaps exactly one piece that was mapped. Must not wait for the device. */
    int (*unmap)(struct da_pager *pager, uint64_t start, uint64_t size);
    /* Lets the device use adjacent pieces that have just been mapped. May be NULL. */
    int (*open)(struct da_pager *pager, uint64_t start, uint64_t size);
};
