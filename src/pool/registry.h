/* All the pools: making them, finding them, and following what happens to their contexts. */
#pragma once

#include <devalloc/devalloc.h>

#include "pool/pool.h"
#include "process/forks.h"

extern DA_THREAD_LOCAL struct da_pool *da_recent_pools[DA_POOLED_KINDS] DA_HIDDEN;

/* Where this thread last allocated or freed that kind; may be NULL. */
DA_INLINE struct da_pool *da_recent_pool(enum da_kind kind)
{
    return da_if_own(da_recent_pools[kind]);
}

/*
 * Notes that an allocation, a free or an import has reached a hook. The first one begins the
 * statistics. No lock may be held.
 */
void da_note_call(void);

/* Notes an IPC export or peer access, so that the statistics do not advise `vmm`. */
void da_note_sharing(void);

/* The current context's pool, made if need be. NULL when the driver has to serve the call. */
struct da_pool *da_current_pool(const struct da_memory_kind *kind, uint64_t flavour);

/* The arena that counts the device memory which the driver serves in this context. May be NULL. */
struct da_arena *da_arena_for_guests(void);

/* Drains and trims the device's pools, or with DEVALLOC_ALL_DEVICES all. Returns how much went. */
uint64_t da_trim(CUdevice device);

/* From now on the driver serves new allocations, since `name` has a variant that we do not know. */
void da_stand_down(const char *name);

/* The pool with a live block that starts at `pointer`, or with memory there; NULL if foreign. */
struct da_pool *da_find_block(CUdeviceptr pointer, enum da_address_status *status,
                              struct da_found *found);
/* As da_find_block(), for the live block that holds `pointer` anywhere inside it. */
struct da_pool *da_describe_block(CUdeviceptr pointer, enum da_address_status *status,
                                  struct da_description *description);
