/* One step of a trace, whichever format it came in. */
#pragma once

#include "arena/counters.h"
#include "base/kind.h"

#define DA_MOST_DEVICES 1024

/* Each device has an arena for each kind of memory, and one number names the pair. */
#define DA_MOST_ARENAS (DA_POOLED_KINDS * DA_MOST_DEVICES)

struct da_trace_event {
    enum da_action action;
    uint32_t arena;
    /* Names the block while it is live, and stays below the most blocks that were live at once. */
    uint32_t slot;
    uint64_t pointer;
    uint64_t size;         /* of a free too, where it is the allocation's */
    uint64_t microseconds; /* since the first row, never falling; 0 if there are no times */
};

static inline uint32_t da_arena_number(uint32_t device, enum da_kind kind)
{
    return device * DA_POOLED_KINDS + kind;
}

static inline uint32_t da_device_of(uint32_t arena)
{
    return arena / DA_POOLED_KINDS;
}

static inline enum da_kind da_kind_of(uint32_t arena)
{
    return (enum da_kind)(arena % DA_POOLED_KINDS);
}
