/*
 * What the arenas of one device, or all those of pinned memory, may risk between them. Each takes a
 * share of it. Thread-safe.
 */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

struct da_overhead {
    uint64_t limit;
    _Atomic uint64_t taken;
};

/* What no arena has taken. */
static inline uint64_t da_overhead_untaken(const struct da_overhead *overhead)
{
    return da_less_or_zero(overhead->limit, overhead->taken);
}

/* False, with nothing taken, if `size` more would pass the limit. */
static inline bool da_overhead_take(struct da_overhead *overhead, uint64_t size)
{
    for (uint64_t taken = overhead->taken; size <= overhead->limit - taken;)
        if (atomic_compare_exchange_weak(&overhead->taken, &taken, taken + size))
            return true;
    return false;
}

static inline void da_overhead_return(struct da_overhead *overhead, uint64_t size)
{
    assert(overhead->taken >= size);
    overhead->taken -= size;
}
