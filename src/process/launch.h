/*
 * The launch that this process belongs to: the oldest of its ancestors that was started with the
 * same setting. That is what tells a launcher's next child from a user's next run.
 */
#pragma once

#include "base/compiler.h"

struct da_launch {
    char name[48]; /* no other launch on this host has it */
    /* It began between these, in nanoseconds since 1970: the kernel counts in ticks. */
    int64_t earliest;
    int64_t latest;
};

/* Finds the launch by the value of `variable`. Without /proc, it is this process. */
struct da_launch da_launch_find(const char *variable);

/* Whether `launch` began before the one named `other`, which ran on this host since it booted. */
bool da_launch_began_before(const struct da_launch *launch, const char *other);

/*
 * The threads of this process that have not ended, or -1 without /proc. It opens nothing, since a
 * program may be counting on which descriptor it gets next.
 */
long da_running_threads(void);
