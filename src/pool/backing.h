/* An arena's regions, as the driver's own allocations of the owner's kind. */
#pragma once

#include "arena/room.h"
#include "pool/pool.h"

/* A pool's backing, which calls the driver and knows the pool's fences. */
struct da_backing da_driver_backing(void);

/* What the driver says is free on the current context's device; UINT64_MAX if it does not. */
uint64_t da_driver_free_bytes(void);

/* The `has_room` of a struct da_machine. */
bool da_driver_has_room_for(const struct da_request *request, uint64_t size);

/* What the current context's driver rounds a row up to, or 0. Allocates once, and never waits. */
size_t da_pitch_unit(struct da_pool *pool);
