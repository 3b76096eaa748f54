/*
 * Walking the calling thread's stack. The unwinder takes over a thousand instructions a frame, so
 * on x86-64 each walk is remembered by the words of the stack that decided it: the return
 * addresses, and the frame pointers of functions whose frames may vary in size. Each word says
 * where the next is, so a stack with the same words is the same stack. Thread-safe.
 */
#pragma once

#include "base/compiler.h"

#define DA_DEEPEST_STACK 512

/* Where a walk begins. */
struct da_walk_start {
    const uintptr_t *frame; /* __builtin_frame_address(0) in the function that begins it */
    uint64_t generation;    /* da_loader_generation() */
};

struct da_walk {
    struct da_walk_start start;
    bool truncated;
    size_t depth;
    uintptr_t addresses[DA_DEEPEST_STACK]; /* innermost first */

    /* Private. */
    bool repeatable;
    size_t word_count;
    const uintptr_t *words[2 * DA_DEEPEST_STACK];
    const uintptr_t *frame_pointer; /* that register, in the last frame */
    const uintptr_t *saved_at;      /* where an inner frame keeps it, if that is known */
};

/* What da_walk_remember() was given for the stack as it is now, or NULL. */
const void *da_walk_recall(struct da_walk_start start);

/* Fills a zeroed walk. It is empty if the machine has no libgcc_s. No lock may be held. */
void da_walk_unwind(struct da_walk *walk, struct da_walk_start start);

/*
 * Remembers `result`, an aligned pointer, for this stack; it may be forgotten. Call it before the
 * function that began the walk returns.
 */
void da_walk_remember(const struct da_walk *walk, const void *result);
