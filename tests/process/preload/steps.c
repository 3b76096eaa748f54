/* usage: steps STEP...
 * Does as told through the runtime, and prints each step's result and the last error.
 *     +SIZE   allocates the next block      -N or -N+OFFSET   frees block N, or a pointer into it
 *     null    frees NULL                    foreign           frees a host pointer
 *     reset   resets the device */
#include <cuda_runtime_api.h>
#include <string.h>

#include "process/preload/require.h"

static char *blocks[64];
static size_t block_count;

static cudaError_t take(const char *step)
{
    char *rest;
    unsigned long long number = strtoull(step + 1, &rest, 0);
    if (*step == '+') {
        REQUIRE(block_count < sizeof blocks / sizeof *blocks);
        return cudaMalloc((void **)&blocks[block_count++], number);
    }
    if (*step == '-') {
        REQUIRE(number < block_count);
        return cudaFree(blocks[number] + strtoull(rest, NULL, 0));
    }
    if (strcmp(step, "reset") == 0)
        return cudaDeviceReset();
    if (strcmp(step, "null") == 0)
        return cudaFree(NULL);
    SUCCEED(strcmp(step, "foreign"));
    return cudaFree(blocks);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        cudaError_t result = take(argv[i]);
        printf("%d %d\n", result, cudaGetLastError());
    }
    return 0;
}
