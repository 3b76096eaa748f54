#pragma once

#include <cuda.h>

/* The library's destructor will free it. */
void free_at_unload(CUdeviceptr block);
