/* All the pools: making them, and following what happens to their contexts. */
#pragma once

#include "pool/pool.h"
#include "process/forks.h"

extern _Atomic(struct da_pool *) da_pools DA_HIDDEN;

extern DA_THREAD_LOCAL struct da_pool *da_recent_pools[DA_POOLED_KINDS] DA_HIDDEN;

/* Where this thread last allocated or freed that kind; may be NULL. */
DA_INLINE struct da_pool *da_recent_pool(enum da_kind kind)
{
    return da_if_own(da_recent_pools[kind]);
}

/* Those without a context too: their arenas are empty. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `pool` is declared here. */
#define DA_EACH_POOL(pool) for (struct da_pool *pool = da_pools; pool; pool = pool->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* The current context's, made if need be. NULL when the driver has to serve the call. */
struct da_pool *da_current_pool(const struct da_memory_kind *kind, uint64_t flavour);

/* From now on the driver serves new allocations, since `name` has a variant that we do not know. */
void da_stand_down(const char *name);

void da_pools_after_fork(void);
