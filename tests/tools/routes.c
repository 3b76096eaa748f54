/*
 * usage: routes [raw-exit]
 * Calls cuMemFree by each route to the driver: once by the first, twice by the second, four times
 * by the third and so on. A count of the calls that devalloc saw then names those that it missed.
 * It needs no GPU, since every call may fail.
 */
#include <cuda.h>
#include <dlfcn.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "process/preload/require.h"

#define FOREIGN_BLOCK 4096

typedef CUresult free_function(CUdeviceptr);

static free_function *resolved_by(__typeof__(cuGetProcAddress) *resolve)
{
    void *function;
    REQUIRE(resolve);
    SUCCEED(resolve("cuMemFree", &function, 12000, CU_GET_PROC_ADDRESS_DEFAULT, NULL));
    return function;
}

int main(int argc, char **argv)
{
    (void)argv;
    /* The runtime, too, asks for functions before it calls cuInit. */
    free_function *resolved_early = resolved_by(cuGetProcAddress);
    cuInit(0);
    void *by_name = dlopen("libcuda.so.1", RTLD_NOW);
    void *by_path = dlopen(getenv("TEST_DRIVER"), RTLD_NOW);
    REQUIRE(by_name && by_path);
    free_function *routes[] = {
        cuMemFree,
        resolved_early,
        dlsym(by_name, "cuMemFree_v2"),
        dlsym(by_path, "cuMemFree_v2"),
        dlsym(RTLD_DEFAULT, "cuMemFree_v2"),
        dlsym(RTLD_NEXT, "cuMemFree_v2"),
        resolved_by(dlsym(by_name, "cuGetProcAddress_v2")),
        resolved_by(dlsym(by_path, "cuGetProcAddress_v2")),
    };
    for (size_t route = 0; route < sizeof routes / sizeof *routes; route++)
        for (int call = 0; call < 1 << route; call++)
            REQUIRE(routes[route] && routes[route](FOREIGN_BLOCK) != CUDA_SUCCESS);
    dprintf(STDOUT_FILENO, "took every route\n");
    if (argc > 1)
        syscall(SYS_exit_group, 0);
    return 0;
}
