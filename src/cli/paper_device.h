/* A backing that hands out addresses with no memory behind them. */
#ifndef DEVALLOC_CLI_PAPER_DEVICE_H
#define DEVALLOC_CLI_PAPER_DEVICE_H

#include "arena/backing.h"
#include "base/pool.h"
#include "base/tree.h"

struct da_paper_device {
    struct da_backing backing;
    uint64_t room;
    /*
     * Where the next region should start, if it can. Strategies that go by address depend on the
     * order of the regions, and a recorded pointer tells where the real driver put each.
     */
    uint64_t hint;
    uint64_t cursor;
    bool tracks_regions; /* else addresses only have to differ */
    struct da_tree regions;
    struct da_host host;
    struct da_pool records;
};

/* The device must not move afterwards. */
void da_paper_device_init(struct da_paper_device *device, uint64_t size, bool tracks_regions);
void da_paper_device_destroy(struct da_paper_device *device);

#endif
