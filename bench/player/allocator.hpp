// The contestants. Each serves the device that was current when it was made, from any thread.
#pragma once

#include <new>
#include <stdexcept>

#include <cuda_runtime_api.h>

#include "workload.hpp"

inline void check(cudaError_t error)
{
    if (error == cudaSuccess)
        return;
    if (error == cudaErrorMemoryAllocation)
        throw std::bad_alloc();
    throw std::runtime_error(cudaGetErrorString(error));
}

// Asks the driver for the bounds of the allocation at `address`, as MPI does to register a buffer.
void query(const void *address);

struct allocator {
    virtual ~allocator() = default;
    // `blocks` has a pointer for each slot. Throws std::bad_alloc when the device is full.
    virtual void play(const operation *first, const operation *end, void **blocks) = 0;
};

// Compiles a contestant's allocate() and release() into the loop, as a program of its own would.
template <class calls> struct looping final : allocator, calls {
    using calls::calls;

    void play(const operation *first, const operation *end, void **blocks) override
    {
        for (const operation *op = first; op != end; op++) {
            if (op->is_free) {
                calls::release(blocks[op->slot], op->size);
                continue;
            }
            calls::allocate(&blocks[op->slot], op->size);
            if (op->is_queried)
                query(blocks[op->slot]);
        }
    }
};

// Throws for a name that is not in the table in allocator.cpp.
std::unique_ptr<allocator> make_allocator(const std::string &name);

std::unique_ptr<allocator> make_cub_default();
std::unique_ptr<allocator> make_cub_tuned();
std::unique_ptr<allocator> make_rmm_reserved();
std::unique_ptr<allocator> make_rmm_growing();
std::unique_ptr<allocator> make_rmm_pinned();
std::unique_ptr<allocator> make_rmm_managed();
