/* Device memory, from cuMemAlloc. It has one flavour, 0. */
#pragma once

#include "pool/owner.h"

extern const struct da_memory_kind da_device_memory DA_HIDDEN;

/* What the current context's driver rounds a row up to, or 0. Allocates, and never waits. */
size_t da_device_pitch_unit(const struct da_owner *owner);
