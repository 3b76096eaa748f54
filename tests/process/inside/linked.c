/* A program that links the library, and removes a setting before its first allocation. */
#include <cuda.h>
#include <devalloc/devalloc.h>

#include "process/preload/require.h"

int main(int argc, char **argv)
{
    CUcontext context;
    (void)argv;
    SUCCEED(argc > 1 ? clearenv() : unsetenv("DEVALLOC_LIMIT"));
    SUCCEED(cuInit(0));
    SUCCEED(cuDevicePrimaryCtxRetain(&context, 0));
    SUCCEED(cuCtxSetCurrent(context));
    puts(devalloc_cupy_alloc(NULL, 8 << 20, 0) ? "served" : "refused");
    return 0;
}
