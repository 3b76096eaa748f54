/* Pinned host memory, from cuMemHostAlloc. */
#pragma once

#include "base/numa.h"
#include "pool/pool.h"

/* Write-combined memory is left out: it has a device address of its own. */
#define DA_POOLED_HOST_FLAGS (CU_MEMHOSTALLOC_PORTABLE | CU_MEMHOSTALLOC_DEVICEMAP)

extern const struct da_memory_kind da_pinned_memory DA_HIDDEN;

/* The driver keeps flags for a whole region, and pins it on the node of the thread that asks. */
DA_INLINE uint64_t da_pinned_flavour(unsigned flags)
{
    return (uint64_t)da_numa_node() << 32 | flags;
}

/* The pool that is to serve this request; NULL if the driver must. */
struct da_pool *da_pinned_pool(size_t size, unsigned flags);

/* cuMemHostGetDevicePointer. */
CUresult da_pinned_device_pointer(CUdeviceptr *out, void *memory, unsigned flags);
