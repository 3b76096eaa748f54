/* What devalloc keeps for the process as a whole: settings, counts of forwarded calls, detours. */
#ifndef DEVALLOC_POOL_PROCESS_H
#define DEVALLOC_POOL_PROCESS_H

#include <stdatomic.h>

#include "record/forks.h"
#include "record/process.h"
#include "record/record.h"

struct da_process {
    /* Nonzero sends every allocation to the driver: one for each open capture, and DA_STOOD_DOWN.
     */
    _Alignas(64) atomic_uint detours;

    _Alignas(64) atomic_bool intercepted;
    _Atomic uint64_t forwarded_allocations;
    _Atomic uint64_t forwarded_frees;
    _Atomic uint64_t managed;
    _Atomic uint64_t stream_ordered;
    _Atomic uint64_t rejected_frees;
};

#define DA_STOOD_DOWN (1U << 31)

extern struct da_process da_process DA_HIDDEN;

/* Says whether there is a trace. The first call starts its thread, so no lock may be held. */
bool da_process_tracing(void);

/* Private. */
void da_process_note_first_call(void);

/* An allocation, a free or an import has reached a hook. No lock may be held. */
DA_INLINE void da_process_note_call(void)
{
    da_notice_fork();
    if (DA_UNLIKELY(!atomic_load_explicit(&da_process.intercepted, memory_order_acquire)))
        da_process_note_first_call();
}

/* From now on the driver serves new allocations, since `name` has a variant that we do not know. */
void da_process_stand_down(const char *name);

void da_process_after_fork(void);

#endif
