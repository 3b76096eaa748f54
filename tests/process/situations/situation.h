/* What every situation starts with: two devices, the first current, and a stream of that one. */
#pragma once

#include <cuda.h>
#include <dlfcn.h>
#include <stdbool.h>

#include "process/preload/require.h"

#define MIB ((size_t)1 << 20)
/* Too large to share a region, so that its address comes back only if the block was reclaimed. */
#define ALONE (40 * MIB)
#define MOST_OF_DEVICE (10240 * MIB)

struct situation {
    const char *name;
    void (*run)(void);
};

#define SITUATION(function)                                                                        \
    {                                                                                              \
        .name = #function, .run = (function)                                                       \
    }

extern CUcontext contexts[2];
extern CUstream stream;
/* Each ends with an empty row. */
extern const struct situation free_situations[];
extern const struct situation pressure_situations[];

/* The work in a busy stream stays pending until something waits for it, and then sets `has_run`. */
extern bool has_run;
CUstream busy_stream(void);
void use(int device);
CUdeviceptr allocate(size_t size);
/* Calls devalloc_trim() for the first device. */
uint64_t trim(void);
/* The driver's own function, whose calls devalloc does not see. */
void *in_driver(const char *name);
/* Opens and closes a capture. */
void capture(void);
