/* cuMemAllocPitch. */
#ifndef DEVALLOC_POOL_PITCH_H
#define DEVALLOC_POOL_PITCH_H

#include "driver/driver.h"

CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element);

#endif
