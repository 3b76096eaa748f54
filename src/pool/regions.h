#ifndef DEVALLOC_POOL_REGIONS_H
#define DEVALLOC_POOL_REGIONS_H

#include "arena/backing.h"
#include "base/compiler.h"

/* The backing over cuMemAlloc. Copy it into a da_context's `regions`. */
extern const struct da_backing da_regions_backing DA_HIDDEN;

#endif
