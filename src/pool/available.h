/* cuMemGetInfo. It never waits for the device. */
#ifndef DEVALLOC_POOL_AVAILABLE_H
#define DEVALLOC_POOL_AVAILABLE_H

#include "driver/driver.h"

CUresult da_memory_info(size_t *available, size_t *total);

#endif
