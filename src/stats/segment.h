/*
 * Memory that the same user's other processes can attach, and no other user can.
 *
 * It is System V shared memory, marked for removal as soon as it is made. So it has no file that
 * could be left behind, cut short or counted against a limit, and no descriptor that the program
 * could close, and the kernel frees it when the last process has let go.
 */
#pragma once

#include <sys/types.h>

#include "base/compiler.h"

struct da_segment {
    int id;
    pid_t maker; /* as this process numbers it; 0 if it is in a namespace that we cannot see */
    size_t size;
    unsigned long attached; /* the processes that have it */
};

/*
 * Makes a zeroed segment that takes memory only where it is touched, or returns NULL. A forked
 * child shares it.
 */
void *da_segment_make(size_t size, int *id);

/* False unless it exists, and this user made it as da_segment_make() does. */
bool da_segment_describe(int id, struct da_segment *segment);

/* Steps through all that da_segment_describe() accepts. `position` starts at 0. */
bool da_segment_next(int *position, struct da_segment *segment);

/* NULL unless da_segment_describe() accepts it, and it has this size. */
void *da_segment_attach(int id, size_t size, bool writable);
void da_segment_detach(const void *memory);

/* For a forked child: puts zeroed private pages in its place, where a stray write does no harm. */
void da_segment_abandon(void *memory, size_t size);
