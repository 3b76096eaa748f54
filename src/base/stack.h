/* The program's call stacks. These call the loader, so no lock of ours may be held. */
#ifndef DEVALLOC_BASE_STACK_H
#define DEVALLOC_BASE_STACK_H

#include <stddef.h>

#define DA_STACK_DEPTH 16

struct da_stack {
    size_t depth;
    void *frames[DA_STACK_DEPTH]; /* innermost first; NULL past `depth` */
};

/* Leaves out our own frames, and the CUDA runtime's between them. */
void da_stack_capture(struct da_stack *stack);

/* A line a frame on stderr: the function if its file names it, and an offset for addr2line. */
void da_stack_show(const struct da_stack *stack);

#endif
