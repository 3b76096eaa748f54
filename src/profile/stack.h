/* The program's call stacks. Thread-safe; errno is left alone. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "profile/frames.h"

/*
 * From the program's call of CUDA out to `main` or a thread's function. Equal stacks have one
 * address, and last as long as the process.
 */
struct da_stack {
    const struct da_frame *call; /* CUDA's function; NULL if it left no frame, or has no symbol */
    bool through_runtime;
    bool truncated; /* its outermost frames are missing */
    size_t depth;
    const struct da_frame *frames[]; /* innermost first */
};

/*
 * The caller's. Calls the loader, so no lock may be held. Never NULL, but empty when the host has
 * no memory, or when naming a frame has led to this call, as through a malloc that uses CUDA.
 */
const struct da_stack *da_stack_here(void);

/* A line on stderr for each of its innermost frames, with an offset for addr2line. */
void da_stack_show(const struct da_stack *stack);
