/* Copies and fills in their general form: rows of bytes. */
#pragma once

#include "sim/driver/work.h"

struct da_sim_side {
    struct da_sim_rows rows;
    CUmemorytype type; /* what the caller says that it is */
    CUcontext context; /* that reaches it, if not the stream's */
};

/* With `waits`, the call is one of those that lack the Async suffix. */
CUresult da_sim_transfer_copy(struct da_sim_side to, struct da_sim_side from, size_t width,
                              size_t height, CUstream stream, bool waits);
/* The width is in elements of 1, 2 or 4 bytes. */
CUresult da_sim_transfer_fill(struct da_sim_rows to, uint32_t value, unsigned element, size_t width,
                              size_t height, CUstream stream, bool waits);
