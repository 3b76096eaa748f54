/* An arena's regions, as the driver's own allocations of the owner's kind. */
#pragma once

#include "pool/owner.h"

struct da_driver_backing {
    struct da_backing backing;
    struct da_owner *owner;
};

struct da_backing *da_driver_backing_start(struct da_driver_backing *backing,
                                           struct da_owner *owner);

/* What the driver says is free on the current context's device; UINT64_MAX if it does not. */
uint64_t da_driver_free_bytes(void);
