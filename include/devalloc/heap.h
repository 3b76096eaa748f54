/*
 * Allocators for memory that the host cannot touch: a GPU's, an FPGA's, a Vulkan heap.
 *
 * A heap hands out ranges of 64-bit addresses from the regions that it is given. It keeps all its
 * records in host memory and never dereferences an address. Address 0 is an address like any other.
 *
 * There is no global state and no lock: use one heap from one thread at a time. A call that fails
 * leaves every block and region as it was, and writes no output.
 */
#ifndef DEVALLOC_HEAP_H
#define DEVALLOC_HEAP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__) && !defined(DEVALLOC_HEAP_PRIVATE)
#define DEVALLOC_HEAP_API __attribute__((visibility("default")))
#else
#define DEVALLOC_HEAP_API
#endif

enum devalloc_status {
    DEVALLOC_OK = 0,
    DEVALLOC_NO_SPACE = 1,         /* the strategy finds no free range for the request */
    DEVALLOC_NO_HOST_MEMORY = 2,   /* the records could not grow */
    DEVALLOC_UNKNOWN_STRATEGY = 3, /* no strategy has that name */
    DEVALLOC_INVALID_ARGUMENT = 4, /* a null pointer, or a size of 0 */
    DEVALLOC_BAD_ALIGNMENT = 5,    /* not a power of two, or a region off the granularity */
    DEVALLOC_OVERFLOW = 6,         /* a size or an end address does not fit in 64 bits */
    DEVALLOC_OVERLAP = 7,          /* the region overlaps one that the heap has */
    DEVALLOC_NOT_FOUND = 8,        /* no live block, or no region, starts at that address */
    DEVALLOC_BUSY = 9,             /* the region has live blocks */
    DEVALLOC_UNSUPPORTED = 10,     /* the strategy cannot do this */
    DEVALLOC_CORRUPT = 11          /* the records contradict each other */
};

/* Where a heap keeps its records. `allocate` returns memory aligned as malloc's is, or NULL. */
struct devalloc_host_memory {
    void *(*allocate)(void *user, size_t size);
    void (*release)(void *user, void *memory, size_t size);
    void *user;
};

struct devalloc_heap_stats {
    uint64_t regions;
    uint64_t region_bytes;
    uint64_t live_blocks;
    uint64_t live_bytes; /* block sizes, so with the strategy's rounding */
    uint64_t free_blocks;
    uint64_t free_bytes; /* region_bytes less live_bytes */
    uint64_t largest_free_bytes;
    uint64_t host_bytes; /* taken from the host for records */
};

struct devalloc_block {
    uint64_t address;
    uint64_t size;
    int live;
};

/* Returns nonzero to end a walk. It must not change the heap. */
typedef int (*devalloc_visitor)(void *user, const struct devalloc_block *block);

struct devalloc_heap;

/* A short phrase for a status. Never NULL. */
DEVALLOC_HEAP_API const char *devalloc_status_text(enum devalloc_status status);

/* The name of strategy number `index`, or NULL past the last. Number 0 is the default. */
DEVALLOC_HEAP_API const char *devalloc_heap_strategy_name(size_t index);

/*
 * Makes an empty heap. `strategy` is a name in any letter case, with `-` or `_`, or NULL for the
 * default. Every address and size is a multiple of `granularity`, a power of two. `host` is copied;
 * NULL means malloc and free.
 */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_create(const char *strategy,
                                                            uint64_t granularity,
                                                            const struct devalloc_host_memory *host,
                                                            struct devalloc_heap **heap);

/* Gives back all host memory, whether or not blocks are live. NULL does nothing. */
DEVALLOC_HEAP_API void devalloc_heap_destroy(struct devalloc_heap *heap);

/*
 * Hands the heap `size` bytes from `base`, both multiples of the granularity, with `base + size`
 * below 2^64. No block ever spans two regions, even when they touch.
 */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_add_region(struct devalloc_heap *heap,
                                                                uint64_t base, uint64_t size);

/* Takes back the region that starts at `base`, unless it is BUSY. Needs no host memory. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_remove_region(struct devalloc_heap *heap,
                                                                   uint64_t base);

/*
 * The size of a new region, wherever it starts, from which this allocation is sure to succeed.
 * `alignment` is as for devalloc_heap_allocate().
 */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_region_size(const struct devalloc_heap *heap,
                                                                 uint64_t size, uint64_t alignment,
                                                                 uint64_t *region_size);

/* Finds a block of at least `size` bytes. `alignment` is a power of two, or 0 for no demand. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_allocate(struct devalloc_heap *heap,
                                                              uint64_t size, uint64_t alignment,
                                                              uint64_t *address);

/* Frees the live block at `address`. NOT_FOUND is the only failure: it needs no host memory. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_free(struct devalloc_heap *heap,
                                                          uint64_t address);

/*
 * Frees the tail of a live block, keeping its first `size` bytes (more than 0, and no more than it
 * has). Some strategies answer UNSUPPORTED. Unlike a free, this can need host memory.
 */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_shrink(struct devalloc_heap *heap,
                                                            uint64_t address, uint64_t size);

/* The usable size of the live block at `address`: the request, with the strategy's rounding. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_block_size(const struct devalloc_heap *heap,
                                                                uint64_t address, uint64_t *size);

/* Visits every block, live or free, in address order. Together they cover every region. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_walk(const struct devalloc_heap *heap,
                                                          devalloc_visitor visit, void *user);

/* Counts the regions and blocks, by walking them all. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_get_stats(const struct devalloc_heap *heap,
                                                               struct devalloc_heap_stats *stats);

/* Tests every invariant. On CORRUPT, `*problem` (if not NULL) names the first one broken. */
DEVALLOC_HEAP_API enum devalloc_status devalloc_heap_check(const struct devalloc_heap *heap,
                                                           const char **problem);

#ifdef __cplusplus
}
#endif

#endif
