/* Saying why an allocation failed. */
#pragma once

#include "pool/pool.h"

struct da_shortage {
    enum da_kind kind;
    struct da_balance *balance;
    uint64_t size;
    enum da_outcome outcome;
    struct da_arena *arena; /* NULL if the driver was to serve it */
    bool is_quiet;          /* only the statistics get the line */
};

/*
 * Says why in one line, and shows the largest holders if their stacks are kept. The device's
 * context must be current. The last failure is always shown, if only at the end.
 */
void da_explain_failure(const struct da_shortage *shortage);
