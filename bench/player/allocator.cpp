// CUDA's own calls, which are devalloc's when it is preloaded, and the table of all contestants.
#include "allocator.hpp"

#include <map>

#include <cuda.h>
#include <dlfcn.h>

namespace
{

struct runtime_calls {
    static void allocate(void **block, size_t size)
    {
        check(cudaMalloc(block, size));
    }

    static void release(void *block, size_t)
    {
        check(cudaFree(block));
    }
};

struct pinned_calls {
    static void allocate(void **block, size_t size)
    {
        check(cudaMallocHost(block, size));
    }

    static void release(void *block, size_t)
    {
        check(cudaFreeHost(block));
    }
};

struct managed_calls : runtime_calls {
    static void allocate(void **block, size_t size)
    {
        check(cudaMallocManaged(block, size));
    }
};

// Looked up, because the toolkit has no driver to link to.
void *driver_function(const char *name)
{
    return dlsym(dlopen("libcuda.so.1", RTLD_NOW), name);
}

struct driver_calls {
    decltype(&cuMemAlloc) take = decltype(take)(driver_function("cuMemAlloc_v2"));
    decltype(&cuMemFree) give = decltype(give)(driver_function("cuMemFree_v2"));

    void allocate(void **block, size_t size) const
    {
        CUdeviceptr address;
        check(cudaError_t(take(&address, size)));
        *block = reinterpret_cast<void *>(address);
    }

    void release(void *block, size_t) const
    {
        check(cudaError_t(give(reinterpret_cast<CUdeviceptr>(block))));
    }
};

struct stream_ordered_calls {
    // By default the pool gives its memory back at every synchronisation.
    stream_ordered_calls()
    {
        int device;
        cudaMemPool_t pool;
        uint64_t keep = UINT64_MAX;
        check(cudaGetDevice(&device));
        check(cudaDeviceGetDefaultMemPool(&pool, device));
        check(cudaMemPoolSetAttribute(pool, cudaMemPoolAttrReleaseThreshold, &keep));
    }

    static void allocate(void **block, size_t size)
    {
        check(cudaMallocAsync(block, size, nullptr));
    }

    static void release(void *block, size_t)
    {
        check(cudaFreeAsync(block, nullptr));
    }
};

// Shows what the loop and the clock cost.
struct no_calls {
    static void allocate(void **block, size_t size)
    {
        *block = reinterpret_cast<void *>(size);
    }

    static void release(void *block, size_t)
    {
        asm volatile("" : : "r"(block));
    }
};

template <class calls> std::unique_ptr<allocator> make()
{
    return std::make_unique<looping<calls>>();
}

} // namespace

void query(const void *address)
{
    static auto range = decltype(&cuMemGetAddressRange)(driver_function("cuMemGetAddressRange_v2"));
    CUdeviceptr base;
    size_t size;
    check(cudaError_t(range(&base, &size, reinterpret_cast<CUdeviceptr>(address))));
}

std::unique_ptr<allocator> make_allocator(const std::string &name)
{
    const std::map<std::string, std::unique_ptr<allocator> (*)()> makers = {
        {"runtime", make<runtime_calls>},
        {"driver", make<driver_calls>},
        {"pinned", make<pinned_calls>},
        {"managed", make<managed_calls>},
        {"stream-ordered", make<stream_ordered_calls>},
        {"nothing", make<no_calls>},
        {"cub-default", make_cub_default},
        {"cub-tuned", make_cub_tuned},
        {"rmm-reserved", make_rmm_reserved},
        {"rmm-growing", make_rmm_growing},
        {"rmm-pinned", make_rmm_pinned},
        {"rmm-managed", make_rmm_managed},
    };
    auto found = makers.find(name);
    if (found == makers.end())
        throw std::invalid_argument("no allocator is called " + name);
    return found->second();
}
