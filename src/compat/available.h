/* cuMemGetInfo. It never waits for the device. */
#pragma once

#include "driver/driver.h"

CUresult da_memory_info(size_t *available, size_t *total);
