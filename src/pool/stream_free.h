/* cuMemFreeAsync. Needs the driver loaded. */
#ifndef DEVALLOC_POOL_STREAM_FREE_H
#define DEVALLOC_POOL_STREAM_FREE_H

#include "driver/driver.h"

/* `forward` is the real variant that the program asked for, and `per_thread` says which. */
CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread);

#endif
