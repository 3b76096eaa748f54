/*
 * The launch that this process belongs to: the oldest of its ancestors that was started with the
 * same setting. That is what tells a launcher's next child from a user's next run.
 */
#pragma once

#include "base/compiler.h"

struct da_launch {
    /*
     * Its first process's start in ticks, a dot and that process's id. Ids rise within a tick, so
     * strverscmp() puts the launches since a boot in order.
     */
    char name[48];
    /* It began between these, in nanoseconds since 1970: the kernel counts in ticks. */
    int64_t earliest;
    int64_t latest;
};

/* Finds the launch by the value of `variable`. Without /proc, it is this process. */
struct da_launch da_launch_find(const char *variable);

/*
 * The threads of this process that have not ended, or -1 without /proc. It opens nothing, since a
 * program may be counting on which descriptor it gets next.
 */
long da_running_threads(void);
