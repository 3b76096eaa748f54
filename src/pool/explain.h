/* Saying why an allocation failed. */
#pragma once

#include "pool/pool.h"

struct da_shortage {
    enum da_kind kind;
    CUdevice device;
    uint64_t size;
    enum da_outcome outcome;
    const struct da_budget *budget; /* NULL unless it is device memory */
    struct da_space space;          /* of the arena that was asked, or of the driver's blocks */
};

/*
 * Says why in one line. The device's context must be current. The last failure is always shown, if
 * only at the end.
 */
void da_explain_failure(const struct da_shortage *shortage);
