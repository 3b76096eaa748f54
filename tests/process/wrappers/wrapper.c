/*
 * Wraps three calls under one lock, as an MPI library does, and reports each on stdout. It finds
 * the real one in CUDA's own library, or with TEST_NEXT set by RTLD_NEXT.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

int cuMemAlloc_v2(void **block, size_t size);
int cuMemFree_v2(void *block);
int cudaFree(void *block);

static int pass_on(const char *library, const char *name, void *first, size_t second)
{
    static pthread_mutex_t lock = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    if (pthread_mutex_lock(&lock) != 0)
        abort();
    printf("%s\n", name);
    int (*real)(void *, size_t) =
        dlsym(getenv("TEST_NEXT") ? RTLD_NEXT : dlopen(library, RTLD_LAZY), name);
    int result = real(first, second);
    pthread_mutex_unlock(&lock);
    return result;
}

int cuMemAlloc_v2(void **block, size_t size)
{
    return pass_on("libcuda.so.1", __func__, block, size);
}

int cuMemFree_v2(void *block)
{
    return pass_on("libcuda.so.1", __func__, block, 0);
}

int cudaFree(void *block)
{
    return pass_on("libcudart.so.13", __func__, block, 0);
}
