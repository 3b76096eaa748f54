/* A process's statistics, and writing them at exit. Uses libc alone, and never malloc. */
#ifndef DEVALLOC_RECORD_STATS_H
#define DEVALLOC_RECORD_STATS_H

#include "arena/counters.h"
#include "base/settings.h"

/* Calls that the driver served. Each of the program's calls is counted once, here or in an arena.
 */
struct da_forwarded {
    uint64_t allocations; /* size 0, no context, a green context, during a capture, a last resort */
    uint64_t frees;       /* NULL and foreign pointers */
    uint64_t managed;
    uint64_t stream_ordered;
};

struct da_arena_stats {
    int device;
    struct da_counters counters;
};

struct da_stats {
    const struct da_settings *settings;
    bool simulated;
    bool intercepted; /* false when the driver was loaded and no call reached a hook */
    struct da_forwarded forwarded;
    uint64_t rejected_frees; /* double frees and interior pointers */
    const struct da_arena_stats *arenas;
    size_t arena_count;
};

/*
 * Writes where the settings say. A relative path starts from `folder`. A failure gives one warning
 * and nothing else.
 */
void da_stats_write(const struct da_stats *stats, const char *folder);

#endif
