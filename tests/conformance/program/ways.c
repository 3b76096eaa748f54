/* The calls that a scenario allocates and frees with: each kind of memory, by each way in. */
#include <string.h>

#include "scenario.h"

CUresult (*try_allocate)(CUdeviceptr *block, size_t size);
CUresult (*try_free)(CUdeviceptr block);

static CUresult device_runtime(CUdeviceptr *block, size_t size)
{
    return (CUresult)cudaMalloc((void **)block, size);
}

static CUresult pinned_driver(CUdeviceptr *block, size_t size)
{
    return cuMemAllocHost((void **)block, size);
}

static CUresult pinned_runtime(CUdeviceptr *block, size_t size)
{
    return (CUresult)cudaMallocHost((void **)block, size);
}

static CUresult managed_driver(CUdeviceptr *block, size_t size)
{
    return cuMemAllocManaged(block, size, CU_MEM_ATTACH_GLOBAL);
}

static CUresult managed_runtime(CUdeviceptr *block, size_t size)
{
    return (CUresult)cudaMallocManaged((void **)block, size, cudaMemAttachGlobal);
}

static CUresult free_runtime(CUdeviceptr block)
{
    return (CUresult)cudaFree((void *)block);
}

static CUresult free_host_driver(CUdeviceptr block)
{
    return cuMemFreeHost((void *)block);
}

static CUresult free_host_runtime(CUdeviceptr block)
{
    return (CUresult)cudaFreeHost((void *)block);
}

static struct {
    __typeof__(&cuMemAlloc) device;
    __typeof__(&cuMemHostAlloc) pinned;
    __typeof__(&cuMemAllocManaged) managed;
    __typeof__(&cuMemFree) free;
    __typeof__(&cuMemFreeHost) free_host;
} found;

static CUresult device_lookup(CUdeviceptr *block, size_t size)
{
    return found.device(block, size);
}

static CUresult pinned_lookup(CUdeviceptr *block, size_t size)
{
    return found.pinned((void **)block, size, CU_MEMHOSTALLOC_PORTABLE);
}

static CUresult managed_lookup(CUdeviceptr *block, size_t size)
{
    return found.managed(block, size, CU_MEM_ATTACH_GLOBAL);
}

static CUresult free_lookup(CUdeviceptr block)
{
    return found.free(block);
}

static CUresult free_host_lookup(CUdeviceptr block)
{
    return found.free_host((void *)block);
}

static const struct way {
    const char *name;
    __typeof__(try_allocate) allocate;
    __typeof__(try_free) free;
} ways[] = {
    {"driver", cuMemAlloc, cuMemFree},
    {"runtime", device_runtime, free_runtime},
    {"lookup", device_lookup, free_lookup},
    {"pinned-driver", pinned_driver, free_host_driver},
    {"pinned-runtime", pinned_runtime, free_host_runtime},
    {"pinned-lookup", pinned_lookup, free_host_lookup},
    {"managed-driver", managed_driver, cuMemFree},
    {"managed-runtime", managed_runtime, free_runtime},
    {"managed-lookup", managed_lookup, free_lookup},
};

void choose_way(const char *name)
{
    const struct way *way = ways;
    while (strcmp(way->name, name) != 0)
        REQUIRE(++way < ways + LENGTH(ways));
    try_allocate = way->allocate;
    try_free = way->free;
    if (strstr(name, "lookup")) {
        found.device = look_up("cuMemAlloc", 3020, false);
        found.pinned = look_up("cuMemHostAlloc", 2020, false);
        found.managed = look_up("cuMemAllocManaged", 6000, false);
        found.free = look_up("cuMemFree", 3020, false);
        found.free_host = look_up("cuMemFreeHost", 2000, false);
    }
}
