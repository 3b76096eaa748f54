// CUB's caching allocator, from the toolkit.
#include <cuda_runtime.h>

#include <cub/util_allocator.cuh>

#include "allocator.hpp"

namespace
{

struct cub_calls {
    cub::CachingDeviceAllocator cache;
    int device = cub::CachingDeviceAllocator::INVALID_DEVICE_ORDINAL;

    cub_calls() = default;

    // With no largest bin and no limit on the cache. Naming the device saves a call each time.
    cub_calls(unsigned bin_growth, unsigned smallest_bin) : cache(bin_growth, smallest_bin)
    {
        check(cudaGetDevice(&device));
    }

    void allocate(void **block, size_t size)
    {
        check(cache.DeviceAllocate(device, block, size));
    }

    void release(void *block, size_t)
    {
        check(cache.DeviceFree(device, block));
    }
};

} // namespace

std::unique_ptr<allocator> make_cub_default()
{
    return std::make_unique<looping<cub_calls>>();
}

std::unique_ptr<allocator> make_cub_tuned()
{
    return std::make_unique<looping<cub_calls>>(2, 9);
}
