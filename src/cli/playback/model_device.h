/* A backing and a pager that hand out addresses with no memory behind them. */
#pragma once

#include "arena/backing.h"
#include "base/slabs.h"
#include "base/tree.h"

/* The pager's addresses, which no region has. */
#define DA_MODEL_RANGE (UINT64_C(1) << 59)

struct da_model_device {
    struct da_backing backing;
    struct da_pager pager;
    /* Told of all memory that is taken or given back. May be NULL. */
    void (*observe)(struct da_model_device *device, bool added, uint64_t base, uint64_t size);
    uint64_t room;
    bool charges_pages;                 /* whole pages, as the driver does, or else bytes */
    struct devalloc_heap *small_blocks; /* in the pages that they share */
    uint64_t pages_made;
    uint64_t milliseconds; /* its clock, which the caller sets */
    /*
     * Where the next region should start, if it can. Strategies that go by address depend on the
     * order of the regions, and a recorded pointer tells where the real driver put each.
     */
    uint64_t hint;
    uint64_t cursor;
    bool tracks_regions; /* else addresses only have to differ */
    struct da_tree regions;
    struct da_host host;
    struct da_slabs records;
};

/* Makes an empty device of `size` bytes, which must not move afterwards. */
void da_model_device_init(struct da_model_device *device, uint64_t size, bool tracks_regions);
void da_model_device_destroy(struct da_model_device *device);
