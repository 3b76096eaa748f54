/* Blocks of every kind, for the seeded programs of this folder. */
#pragma once

#include <cuda.h>
#include <stdbool.h>
#include <stdint.h>

#include "process/preload/require.h"

#define MIB ((size_t)1 << 20)
#define PAGE (2 * MIB)

/* The ways to get memory. Those from ASYNC to ARRAY need a size in whole pages. */
enum way {
    DEVICE,
    GREEN, /* cuMemAlloc under a green context, which the driver serves */
    ASYNC,
    OWN_POOL,
    MAPPED,
    ARRAY,
    PINNED,
    WRITE_COMBINED, /* pinned memory that is never pooled */
    MANAGED,
    WAYS
};

struct block {
    enum way way;
    size_t size; /* 0 if there is no block */
    CUdeviceptr address;
    CUarray array;
};

extern CUcontext primary;

/* Makes the contexts and a pool that keeps all of its memory. Call it first, and once. */
void start_device(void);
/* Makes the primary context current, and gives the thread a stream. */
void start_thread(void);

/* Fills in `block` if the driver, or devalloc, has the memory. */
CUresult take(struct block *block, enum way way, size_t size);
/* With `wait`, stream-ordered memory has gone back to its pool when this returns. */
void give(struct block *block, bool wait);

/* A size from `least` to `most`. Each power of two is as likely as any other. */
size_t size_between(unsigned *seed, size_t least, size_t most);

static inline size_t in_pages(size_t size)
{
    return (size + PAGE - 1) / PAGE * PAGE;
}
