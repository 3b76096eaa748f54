// RMM's pool over each kind of memory, on the default stream.
#include <rmm/detail/export.hpp>

// clang 14 cannot parse this attribute where RMM puts it, and nothing here is hidden anyway.
#undef RMM_EXPORT
#define RMM_EXPORT

#include <rmm/mr/device/cuda_memory_resource.hpp>
#include <rmm/mr/device/managed_memory_resource.hpp>
#include <rmm/mr/device/pool_memory_resource.hpp>
#include <rmm/mr/pinned_host_memory_resource.hpp>

#include "allocator.hpp"

// The library's own two call a private runtime, which fails slowly on the simulated device.
rmm::cuda_device_id rmm::get_current_cuda_device()
{
    int device;
    check(cudaGetDevice(&device));
    return cuda_device_id{device};
}

int rmm::get_num_cuda_devices()
{
    int count;
    check(cudaGetDeviceCount(&count));
    return count;
}

namespace
{

template <class resource> struct rmm_calls {
    resource upstream;
    rmm::mr::pool_memory_resource<resource> pool;

    explicit rmm_calls(size_t first_size) : pool(&upstream, first_size)
    {
    }

    void allocate(void **block, size_t size)
    {
        *block = pool.allocate(size, rmm::cuda_stream_view{});
    }

    void release(void *block, size_t size)
    {
        pool.deallocate(block, size, rmm::cuda_stream_view{});
    }
};

template <class resource> std::unique_ptr<allocator> make_pool(size_t first_size)
{
    return std::make_unique<looping<rmm_calls<resource>>>(first_size);
}

} // namespace

std::unique_ptr<allocator> make_rmm_reserved()
{
    size_t available, total;
    check(cudaMemGetInfo(&available, &total));
    return make_pool<rmm::mr::cuda_memory_resource>(
        rmm::align_down(available / 2, rmm::CUDA_ALLOCATION_ALIGNMENT));
}

std::unique_ptr<allocator> make_rmm_growing()
{
    return make_pool<rmm::mr::cuda_memory_resource>(0);
}

std::unique_ptr<allocator> make_rmm_pinned()
{
    return make_pool<rmm::mr::pinned_host_memory_resource>(0);
}

std::unique_ptr<allocator> make_rmm_managed()
{
    return make_pool<rmm::mr::managed_memory_resource>(0);
}
