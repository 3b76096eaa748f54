/* Where an arena gets its memory. */
#pragma once

#include "arena/budget.h"
#include "arena/results.h"

/* Results are the backing's own codes, and reach the caller unchanged. The arena knows two. */
#define DA_BACKING_OK 0
#define DA_BACKING_FULL 2

/* Ways to bring retired blocks back into use. Only the last two may wait for the device. */
enum da_reclaim {
    DA_POLL,            /* those that an earlier event covers */
    DA_FENCE,           /* and put an event behind the rest */
    DA_COLLECT,         /* all that can be had at once */
    DA_COLLECT_IF_IDLE, /* the same, before giving memory back without a wait */
    DA_DRAIN_IF_SAFE,   /* all, before giving memory back */
    DA_DRAIN
};

/* An implementation embeds this. Calls come from any thread, and with no lock of the arena held. */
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

    /* These three are NULL for an arena that is alone on a device that is always idle. */

    /* False if memory must not be given back now. */
    bool (*reclaim)(struct da_backing *backing, enum da_reclaim how);
    /* Held and not live, in all the arenas that compete with this one, and in this one. */
    uint64_t (*unused_bytes)(struct da_backing *backing);
    /* Takes the place of da_arena_last_resort(), to make room in those arenas too. */
    struct da_allocation (*relieve)(struct da_backing *backing, uint64_t size,
                                    struct da_allocation failed);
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
    /* Exactly one piece that was mapped. Must not wait for the device. */
    int (*unmap)(struct da_pager *pager, uint64_t start, uint64_t size);
};
