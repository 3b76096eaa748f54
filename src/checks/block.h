/* A block of memory, as it is described to the checks. */
#pragma once

#include <cuda.h>
#include <stdint.h>

#include "base/kind.h"

struct da_checked_block {
    uint64_t address;
    uint64_t size; /* what the program asked for */
    enum da_kind kind;
    int device;
    const void *owner; /* stands for what the block ends with, and is only compared */

    /* Bytes on each side that belong to nobody. The second includes the size's rounding. */
    uint64_t before;
    uint64_t after;

    /*
     * A non-blocking stream that the program does not use, so that waiting for it waits for none of
     * the program's work. Its context is current, and no capture can begin there. With NULL the
     * block is neither filled nor read, unless it is pinned memory, which needs no stream.
     */
    CUstream stream;
};
