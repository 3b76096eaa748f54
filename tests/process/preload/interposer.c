/* Somebody else's preloaded library. It wraps the one function that its WRAP_ macro chooses, finds
 * the next with RTLD_NEXT, and reports each call on stderr. */
#include <cuda.h>
#include <cuda_runtime_api.h>

#include "process/preload/libc_dlsym.h"
#include "process/preload/require.h"

/* Reporting after the call, as a profiler would, keeps this library the caller in every build. */
#define PASS_ON(function, ...)                                                                     \
    __typeof__(function) *next = dlsym(RTLD_NEXT, #function);                                      \
    REQUIRE(next &&next != (function));                                                            \
    int result = next(__VA_ARGS__);                                                                \
    fputs("interposed " #function "\n", stderr);                                                   \
    return result

#if defined(WRAP_libc)
int puts(const char *text)
{
    PASS_ON(puts, text);
}
#elif defined(WRAP_driver)
CUresult cuMemAlloc_v2(CUdeviceptr *dptr, size_t bytesize)
{
    PASS_ON(cuMemAlloc_v2, dptr, bytesize);
}
#elif defined(WRAP_runtime)
cudaError_t cudaMalloc(void **devPtr, size_t size)
{
    PASS_ON(cudaMalloc, devPtr, size);
}
#elif defined(WRAP_faulty)
/* A faulty allocator, whose every block is the same one. */
cudaError_t cudaMalloc(void **devPtr, size_t size)
{
    static void *block;
    (void)size;
    if (!block)
        SUCCEED(((__typeof__(cudaMalloc) *)dlsym(RTLD_NEXT, "cudaMalloc"))(&block, 16 << 20));
    *devPtr = block;
    return cudaSuccess;
}
#else
void *dlsym(void *restrict handle, const char *restrict name)
{
    fprintf(stderr, "interposed dlsym %s\n", name);
#if defined(WRAP_dlsym)
    dlsym_function *next = libc_dlsym()(RTLD_NEXT, "dlsym");
#else
    /* The usual recipe, which passes over any interposer further on. */
    dlsym_function *next = libc_dlsym();
#endif
    return next(handle, name);
}
#endif
