/* An arena's regions, as the driver's own allocations of the owner's kind. */
#pragma once

#include "pool/pool.h"

/* The part of a pool's backing that calls the driver. */
struct da_backing da_driver_backing(void);

/* What the driver says is free on the current context's device; UINT64_MAX if it does not. */
uint64_t da_driver_free_bytes(void);

/*
 * Whether the current context's device would give `size` more. The driver's count is only a hint:
 * on some machines it leaves out a page cache that an allocation would reclaim. So a no is tested
 * by allocating.
 */
bool da_driver_has_room(uint64_t size);

/* What the current context's driver rounds a row up to, or 0. Allocates once, and never waits. */
size_t da_pitch_unit(struct da_pool *pool);
