#include "process/situations/library.h"

static CUdeviceptr kept;

void free_at_unload(CUdeviceptr block)
{
    kept = block;
}

__attribute__((destructor)) static void unload(void)
{
    if (kept)
        cuMemFree(kept);
}
