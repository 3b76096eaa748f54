/* cuMemFreeAsync. Needs the driver loaded. */
#pragma once

#include "driver/driver.h"

/* `forward` is the real variant that the program asked for, and `per_thread` says which. */
CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread);
