/* The overhead, as bytes that several arenas take their shares from. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

struct da_budget {
    uint64_t limit;
    _Atomic uint64_t held;
};

static inline uint64_t da_budget_room(const struct da_budget *budget)
{
    return da_less_or_zero(budget->limit, budget->held);
}

/* False, with nothing charged, if `size` more would pass the limit. */
static inline bool da_budget_charge(struct da_budget *budget, uint64_t size)
{
    for (uint64_t held = budget->held; size <= budget->limit - held;)
        if (atomic_compare_exchange_weak(&budget->held, &held, held + size))
            return true;
    return false;
}

static inline void da_budget_refund(struct da_budget *budget, uint64_t size)
{
    assert(budget->held >= size);
    budget->held -= size;
}
