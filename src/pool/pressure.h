/* When the device runs out: giving back what we hold idle, and saying why an allocation failed. */
#ifndef DEVALLOC_POOL_PRESSURE_H
#define DEVALLOC_POOL_PRESSURE_H

#include <devalloc/devalloc.h>

#include "pool/context.h"

/* Drains and trims the device's arenas, or with DEVALLOC_ALL_DEVICES all. Returns the bytes given
 * back. */
uint64_t da_relieve(CUdevice device);

/* After a call that the driver served: if it ran out of memory, relieves every device. */
bool da_worth_retrying(CUresult result);

/* At most one line in ten seconds. */
void da_explain_failure(struct da_context *context, uint64_t size, enum da_outcome outcome);

#endif
