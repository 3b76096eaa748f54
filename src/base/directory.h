/*
 * A pool of records and an address table that grows with it. An operation reserves every record
 * that it may need before it changes anything, and after that cannot fail.
 */
#pragma once

#include "base/slabs.h"
#include "base/table.h"

struct da_ledger {
    struct da_slabs records;
    uint64_t made;
    uint64_t spare;
    struct da_table table;
};

/* Destroying is safe after a failure, and on a zeroed ledger. */
enum devalloc_status da_ledger_init(struct da_ledger *ledger, struct da_host *host,
                                    size_t record_size);
void da_ledger_destroy(struct da_ledger *ledger);

/* Adds one spare record; false when the host has no memory. */
bool da_ledger_grow(struct da_ledger *ledger);

/* The first invariant that is broken, or NULL. The table should hold `count` entries. */
const char *da_ledger_check(const struct da_ledger *ledger, uint64_t count);

DA_INLINE bool da_ledger_reserve(struct da_ledger *ledger, uint64_t count)
{
    while (DA_UNLIKELY(ledger->spare < count))
        if (!da_ledger_grow(ledger))
            return false;
    return true;
}

DA_INLINE void *da_ledger_take(struct da_ledger *ledger)
{
    ledger->spare--;
    return da_slabs_take_spare(&ledger->records);
}

DA_INLINE void da_ledger_give(struct da_ledger *ledger, void *record)
{
    ledger->spare++;
    da_slabs_give(&ledger->records, record);
}
