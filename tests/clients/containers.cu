// usage: containers thrust|cub
// Makes 100 device allocations through one of the toolkit's own libraries, and checks their data.
#include <cub/util_allocator.cuh>
#include <thrust/device_free.h>
#include <thrust/device_malloc.h>
#include <thrust/device_vector.h>

#include <cstring>
#include <new>
#include <vector>

#include "process/preload/require.h"

namespace
{

std::vector<int> pattern(int index)
{
    std::vector<int> values(1000 + 37 * index, index);
    return values;
}

void use_thrust()
{
    std::vector<thrust::device_vector<int>> vectors;
    std::vector<thrust::device_ptr<int>> arrays;
    vectors.reserve(50);
    for (int i = 0; i < 50; i++) {
        std::vector<int> values = pattern(i);
        vectors.emplace_back(values);
        arrays.push_back(thrust::device_malloc<int>(values.size()));
        thrust::copy(values.begin(), values.end(), arrays.back());
    }
    for (int i = 0; i < 50; i++) {
        std::vector<int> from_vector(vectors[i].size()), from_array(vectors[i].size());
        thrust::copy(vectors[i].begin(), vectors[i].end(), from_vector.begin());
        thrust::copy_n(arrays[i], from_array.size(), from_array.begin());
        REQUIRE(from_vector == pattern(i) && from_array == pattern(i));
        thrust::device_free(arrays[i]);
    }
    try {
        thrust::device_malloc<char>(size_t{1} << 60);
    } catch (const std::bad_alloc &) {
        puts("done");
    }
}

// The second round is served from CUB's own cache.
void use_cub()
{
    cub::CachingDeviceAllocator allocator;
    for (int round = 0; round < 2; round++) {
        std::vector<void *> blocks(100);
        for (int i = 0; i < 100; i++) {
            std::vector<int> values = pattern(i);
            size_t size = values.size() * sizeof(int);
            SUCCEED(allocator.DeviceAllocate(&blocks[i], size));
            SUCCEED(cudaMemcpy(blocks[i], values.data(), size, cudaMemcpyHostToDevice));
        }
        for (int i = 0; i < 100; i++) {
            std::vector<int> copy(pattern(i).size());
            SUCCEED(cudaMemcpy(copy.data(), blocks[i], copy.size() * sizeof(int),
                               cudaMemcpyDeviceToHost));
            REQUIRE(copy == pattern(i));
            SUCCEED(allocator.DeviceFree(blocks[i]));
        }
    }
    SUCCEED(allocator.FreeAllCached());
    puts("done");
}

} // namespace

int main(int argc, char **argv) // NOLINT(bugprone-exception-escape): that fails the test
{
    REQUIRE(argc == 2);
    if (strcmp(argv[1], "thrust") == 0)
        use_thrust();
    else
        use_cub();
    return 0;
}
