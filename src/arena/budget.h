/*
 * Bytes that several arenas take from one total. Every route to a device's memory charges its
 * budget for DEVALLOC_LIMIT, and bound.h shares the overhead out through another. Thread-safe.
 */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

struct da_budget {
    uint64_t limit; /* 0 for none */
    uint64_t device_bytes;
    _Atomic uint64_t held;
};

/* Each function takes a NULL budget for memory that no limit covers. */

/* How much more the limit allows; UINT64_MAX without one. */
static inline uint64_t da_budget_room(const struct da_budget *budget)
{
    return budget && budget->limit ? da_less_or_zero(budget->limit, budget->held) : UINT64_MAX;
}

/* False, with nothing charged, if `size` more would pass the limit. */
static inline bool da_budget_charge(struct da_budget *budget, uint64_t size)
{
    for (uint64_t held = budget ? budget->held : 0; budget;) {
        if (budget->limit && size > budget->limit - held)
            return false;
        if (atomic_compare_exchange_weak(&budget->held, &held, held + size))
            break;
    }
    return true;
}

static inline void da_budget_refund(struct da_budget *budget, uint64_t size)
{
    /* Without a limit, a hopeless request is charged too, and `held` may wrap until its refund. */
    assert(!budget || !budget->limit || budget->held >= size);
    if (budget)
        budget->held -= size;
}
