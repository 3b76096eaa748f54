/*
 * Talking to libdevalloc.so from inside a program. Every function is thread-safe.
 *
 * A program that should also run without the preload does not link to the library. It calls
 * devalloc_find(), and uses the functions that it gets, if any.
 */
#ifndef DEVALLOC_DEVALLOC_H
#define DEVALLOC_DEVALLOC_H

#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DEVALLOC_API __attribute__((visibility("default")))

#define DEVALLOC_ALL_DEVICES (-1)

/* The counters of the statistics file. Later releases only add members at the end. */
struct devalloc_stats {
    uint64_t allocations;
    uint64_t frees;
    uint64_t live_bytes;
    uint64_t peak_live_bytes;
    uint64_t held_bytes;
    uint64_t peak_held_bytes;
    uint64_t largest_free_bytes;
    uint64_t driver_allocations;
    uint64_t driver_frees;
    uint64_t live_blocks;
};

/*
 * Sums the arenas of device memory on one device, or on all, each with its own peaks; all zero if
 * there are none. `size` is sizeof *stats. Returns 0, or -1 for a null pointer or a device below
 * -1. Never calls CUDA, and takes time in proportion to the number of blocks.
 */
DEVALLOC_API int devalloc_get_stats(int device, struct devalloc_stats *stats, size_t size);

enum devalloc_kind {
    DEVALLOC_KIND_DEVICE,         /* cudaMalloc */
    DEVALLOC_KIND_PINNED,         /* cudaMallocHost, cudaHostAlloc */
    DEVALLOC_KIND_MANAGED,        /* cudaMallocManaged */
    DEVALLOC_KIND_STREAM_ORDERED, /* cudaMallocAsync, cudaMallocFromPoolAsync */
    DEVALLOC_KIND_MAPPED          /* cuMemCreate */
};

/*
 * devalloc_get_stats() for one enum devalloc_kind, whether devalloc pools it or the driver serves
 * it. Returns -1 for an unknown `kind`. Only a pool has held bytes, a largest free block and calls
 * to the driver.
 */
DEVALLOC_API int devalloc_get_kind_stats(int kind, int device, struct devalloc_stats *stats,
                                         size_t size);

/* Gives idle memory back to the driver, and returns how many bytes. May wait for the device. */
DEVALLOC_API uint64_t devalloc_trim(int device);

/*
 * For PyTorch's CUDAPluggableAllocator and CuPy's CFunctionAllocator. Allocation gives NULL for
 * size 0 and on failure. Whatever DEVALLOC_FREE says, a freed block is not reused until all the
 * work queued before it, on any stream, has finished. A free does not wait for that, unless the
 * driver served the block, or is older than CUDA 12.5 and 128 MiB is waiting.
 */
struct CUstream_st;
DEVALLOC_API void *devalloc_torch_alloc(ssize_t size, int device, struct CUstream_st *stream);
DEVALLOC_API void devalloc_torch_free(void *pointer, size_t size, int device,
                                      struct CUstream_st *stream);
DEVALLOC_API void *devalloc_cupy_alloc(void *user, size_t size, int device);
DEVALLOC_API void devalloc_cupy_free(void *user, void *pointer, int device);

struct devalloc_functions {
    int (*get_stats)(int device, struct devalloc_stats *stats, size_t size);
    uint64_t (*trim)(int device);
    /* NULL with a library that is older than this function. */
    int (*get_kind_stats)(int kind, int device, struct devalloc_stats *stats, size_t size);
};

/* Fills in the functions. Returns nonzero if the library is loaded, and otherwise they are NULL. */
static inline int devalloc_find(struct devalloc_functions *functions)
{
    /* The null handle is RTLD_DEFAULT, which strict C hides. */
    void *get_stats = dlsym(NULL, "devalloc_get_stats");
    void *trim = dlsym(NULL, "devalloc_trim");
    void *get_kind_stats = dlsym(NULL, "devalloc_get_kind_stats");
    memcpy(&functions->get_stats, &get_stats, sizeof get_stats);
    memcpy(&functions->trim, &trim, sizeof trim);
    memcpy(&functions->get_kind_stats, &get_kind_stats, sizeof get_kind_stats);
    return get_stats && trim;
}

#ifdef __cplusplus
}
#endif

#endif
