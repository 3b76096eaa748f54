/* What every situation starts with: two devices, the first current, and a stream of that one. */
#pragma once

#include <cuda.h>
#include <dlfcn.h>
#include <stdbool.h>

#include "process/preload/require.h"

#define MIB ((size_t)1 << 20)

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
/* Ends with an empty row. */
extern const struct situation free_situations[];

CUdeviceptr allocate(size_t size);
/* Opens and closes a capture. */
void capture(void);
