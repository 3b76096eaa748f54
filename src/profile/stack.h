/* The program's call stacks. Thread-safe; errno is left alone. */
#pragma once

#include "profile/frames.h"

/*
 * From the program's call of CUDA out to `main` or a thread's function, with Python's frames in
 * place of its interpreter's. Equal stacks have one address, and last as long as the process.
 */
struct da_stack {
    const struct da_frame *call; /* CUDA's function; NULL if it left no frame, or has no symbol */
    bool through_runtime;
    bool truncated; /* its outermost frames are missing */
    bool has_python;
    size_t depth;
    const struct da_frame *frames[]; /* innermost first */
};

/*
 * The caller's stack. Calls the loader, so no lock may be held. Never NULL, but empty when the host
 * has no memory, or when naming a frame has led to this call, as through a malloc that uses CUDA.
 */
const struct da_stack *da_stack_here(void);
