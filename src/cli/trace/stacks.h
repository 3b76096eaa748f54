/*
 * The strings, frames and call stacks of a snapshot. Each is kept once and has a number, so memory
 * grows with the different stacks and not with the events. Number 0 is none.
 */
#pragma once

#include "base/catalog.h"

#define DA_STACK_BITS 24

/* Empty when zeroed. */
struct da_stacks {
    struct da_catalog known;
    const struct da_item **items; /* by number */
    uint32_t capacity;
};

/* The numbers of its two strings, and its line. */
struct da_snapshot_frame {
    uint32_t name;
    uint32_t file;
    uint32_t line;
};

/*
 * Numbers some bytes, in the order in which they are first given. They are a string, a struct
 * da_snapshot_frame, or a stack: the number of the stack that it continues, and then its frames'
 * numbers, innermost first. 0 if the host has no memory, or the numbers have run out.
 */
uint32_t da_stacks_enter(struct da_stacks *stacks, const void *bytes, size_t size);

/* The bytes that have this number, with a zero byte after them. Number 0 gives a frame of zeros. */
const void *da_stacks_bytes(const struct da_stacks *stacks, uint32_t number, size_t *size);

void da_stacks_clear(struct da_stacks *stacks);
