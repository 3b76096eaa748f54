/* usage: newest NAME
 * Allocates one block, asks the driver for its newest variant of NAME, and allocates ten more.
 * Prints the library that the variant is in. */
#include <cuda.h>
#include <dlfcn.h>
#include <string.h>

#include "process/preload/require.h"

enum {
    BLOCKS = 11,
    BLOCK_SIZE = 3000
};

static void print_newest(const char *name)
{
    int version;
    void *function;
    Dl_info info;
    SUCCEED(cuDriverGetVersion(&version));
    SUCCEED(cuGetProcAddress(name, &function, version, CU_GET_PROC_ADDRESS_DEFAULT, NULL));
    REQUIRE(dladdr(function, &info));
    puts(basename(info.dli_fname));
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    CUcontext context;
    SUCCEED(cuInit(0));
    SUCCEED(cuDevicePrimaryCtxRetain(&context, 0));
    SUCCEED(cuCtxSetCurrent(context));

    CUdeviceptr blocks[BLOCKS];
    SUCCEED(cuMemAlloc(&blocks[0], BLOCK_SIZE));
    print_newest(argv[1]);
    for (int i = 1; i < BLOCKS; i++)
        SUCCEED(cuMemAlloc(&blocks[i], BLOCK_SIZE));
    for (int i = 0; i < BLOCKS; i++)
        SUCCEED(cuMemFree(blocks[i]));
    return 0;
}
