/*
 * Waiting for the device as the driver's own free does. The caller holds no lock. Each gives
 * DA_CONTEXT_IS_BUSY for a context that it could not wait for, and passes on a fault.
 */
#pragma once

#include "tracking/context.h"

/* For all the work that one context has, whichever is current. */
CUresult da_wait_for(struct da_context *root);

/* For the owner of some memory and its present peers. A peer's fault is not passed on. */
CUresult da_wait_for_owner_and_peers(struct da_context *owner);

/*
 * When those cannot: frees a scrap of the driver's own memory, which a capture allows, so that the
 * driver waits for whatever it would have. CUDA does not say how much that is.
 */
CUresult da_wait_by_freeing(struct da_context *owner);
