/* Each device's primary context. */
#pragma once

#include "base/kind.h"
#include "base/lock.h"
#include "driver/driver.h"

struct da_primary {
    /*
     * Held through a retain, a release or a reset, so that nothing revives the context between its
     * end and our noticing. The driver, too, makes those calls on one device take turns.
     */
    struct da_lock lock;
    _Atomic(CUcontext) handle; /* NULL until known; the same after a reset */
    atomic_uint retains;       /* those that we saw; green contexts hold more */
};

/* NULL for a number that is no device's. */
struct da_primary *da_primary_of(CUdevice device);

/* Both take NULL. A nested call takes no lock, since its own thread may hold it. */
void da_primary_lock(struct da_primary *primary);
void da_primary_unlock(struct da_primary *primary);

/* With the lock held: finds the handle if it was retained unseen. False if the driver fails. */
bool da_primary_learn(CUdevice device);

/* Whether the primary context is active. True if the driver cannot say. */
bool da_primary_is_active(CUdevice device);
