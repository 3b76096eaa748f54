/*
 * The one way by which a block becomes known. The budget, the counters, the trace, the profile and
 * `leaks` all hear of it here, so they agree. It knows no CUDA. Thread-safe.
 *
 * No lock may be held, except where it says otherwise, since keeping a call stack calls the loader.
 */
#pragma once

#include "arena/counters.h"
#include "ledger/record.h"

/* Whether each block's call stack is kept. A guard's finding says where its block came from. */
bool da_ledger_keeps_stacks(void);

/* A block that the driver serves. */

/* Before the driver is called: asks the block's balance, and gives DA_DONE or a refusal. */
enum da_outcome da_ledger_reserve(const struct da_record *block, enum da_effort effort);
/* After it: one of these ends each reservation. */
void da_ledger_cancel(const struct da_record *block);
/*
 * Enters the block, which now has its address. False if the host has no memory to remember it, and
 * it then counts as lost. The caller itself remembers cuMemCreate memory, which has many names.
 */
bool da_ledger_commit(struct da_record *block);
/* Notes that the request has ended in out-of-memory. */
void da_ledger_fail(const struct da_record *block);

/*
 * Takes a block out before the driver is asked to free it, since another thread could be given its
 * address at once. False if it is not known. One of the next two must follow.
 */
bool da_ledger_take(uint64_t address, struct da_record *block);
/* Ends a block by DA_FREE or DA_DROP. A lock may be held, if it is not an arena's. */
void da_ledger_release(const struct da_record *block, enum da_action action);
/* Puts a block back, since the driver has refused to free it. */
void da_ledger_restore(const struct da_record *block);

/* Drops the blocks of a context that has ended. */
void da_ledger_drop_owner(const void *owner);

/*
 * A block that an arena serves. The arena reserves by region and keeps its own counters, so it
 * tells the ledger of each block only if somebody listens.
 */

bool da_ledger_has_listeners(void);
/* These go around an arena's allocation, for the work that cannot be done under its lock. */
void da_ledger_expect(enum da_kind kind);
void da_ledger_served(bool reached_driver);
/* An arena's `observe`. The arena's lock is held, so records come in the order of its counts. */
void da_ledger_observe(struct da_arena *arena, enum da_action action, uint64_t address,
                       uint64_t size);
/* Where a live block was allocated, or NULL. */
struct da_site *da_ledger_site_of(uint64_t address);
