/* Where an arena gets its memory. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Results are the backing's own codes, and reach the caller unchanged. The arena knows two. */
#define DA_BACKING_OK 0
#define DA_BACKING_FULL 2

/* An implementation embeds this. Calls come from any thread, and with no lock of the arena held. */
struct da_backing {
    int (*reserve)(struct da_backing *backing, uint64_t size, uint64_t *base);
    /* May wait for the device. After a failure the arena still has the region. */
    int (*release)(struct da_backing *backing, uint64_t base, uint64_t size);
    /* Whether all work is done, so that a release or an unmap needs no wait. Must not wait. */
    bool (*is_idle)(struct da_backing *backing);
    /* What the driver could still give; UINT64_MAX, or a NULL call, if that is not known. */
    uint64_t (*free_bytes)(struct da_backing *backing);
    /* A clock that never goes back; NULL for the system's. The one call made with the lock held. */
    uint64_t (*milliseconds)(struct da_backing *backing);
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

/* The limit that the arenas of one device share. */
struct da_budget {
    uint64_t limit; /* 0 for none */
    _Atomic uint64_t held;
};
