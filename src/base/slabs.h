/* Records of one size, cut from slabs. They never move, and every call takes constant time. */
#pragma once

#include <string.h>

#include "base/compiler.h"
#include "base/host.h"

struct da_slabs {
    void *spare; /* given-back records, linked through their first word */
    struct da_host *host;
    size_t record_size;
    struct da_slab *newest;
    size_t uncut; /* bytes at the end of the newest slab */
};

/* `record_size` is a multiple of 8. Takes no memory yet. */
struct da_slabs da_slabs_start(struct da_host *host, size_t record_size);

/* Gives every slab back to the host. They are then as new. */
void da_slabs_clear(struct da_slabs *slabs);

/* Adds one spare record; false when the host has no memory. */
bool da_slabs_grow(struct da_slabs *slabs);

/* There must be a spare record. Its contents are undefined. */
DA_INLINE void *da_slabs_take_spare(struct da_slabs *slabs)
{
    void *record = slabs->spare;
    assert(record);
    memcpy(&slabs->spare, record, sizeof slabs->spare);
    return record;
}

/* NULL when the host has no memory. */
DA_INLINE void *da_slabs_take(struct da_slabs *slabs)
{
    return slabs->spare || da_slabs_grow(slabs) ? da_slabs_take_spare(slabs) : NULL;
}

DA_INLINE void da_slabs_give(struct da_slabs *slabs, void *record)
{
    memcpy(record, &slabs->spare, sizeof slabs->spare);
    slabs->spare = record;
}
