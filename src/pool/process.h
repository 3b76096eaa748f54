/* The process's first use of CUDA memory, which starts its statistics and its trace. */
#pragma once

#include <stdatomic.h>

#include "process/forks.h"
#include "stats/session.h"
#include "stats/shared.h"

/* Private. */
extern atomic_bool da_intercepted DA_HIDDEN;

/* Says whether there is a trace. The first call starts its thread, so no lock may be held. */
bool da_process_tracing(void);

/* Private. */
void da_process_note_first_call(void);

/* An allocation, a free or an import has reached a hook. No lock may be held. */
DA_INLINE void da_process_note_call(void)
{
    da_notice_fork();
    if (DA_UNLIKELY(!atomic_load_explicit(&da_intercepted, memory_order_acquire)))
        da_process_note_first_call();
}

void da_process_after_fork(void);
