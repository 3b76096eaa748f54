/* The state of first fit, next fit and best fit. A region's `state` counts its live blocks. */
#pragma once

#include "heap/hal.h"
#include "heap/strategy.h"

struct da_sequential {
    struct devalloc_heap heap;
    struct da_hal_chunks chunks;
    struct da_hal free;
    struct da_hal used;
    uint64_t rover; /* where the last allocation ended */
};
