/* cuMemAllocPitch. */
#pragma once

#include "driver/driver.h"

CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element);
