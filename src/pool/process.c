#include "pool/process.h"

#include "driver/driver.h"
#include "stats/trace_writer.h"

atomic_bool da_intercepted;

/* Whether an ancestor had allocated before it forked. CUDA does not work in such a child. */
static bool cuda_was_started;

/*
 * A child's destructors may still free what its parent allocated, which is no reason for it to
 * write files. The driver notices a fork(), but perhaps not a raw clone.
 */
static bool can_use_cuda(void)
{
    CUcontext current;
    return !da_is_forked_child() ||
           (!cuda_was_started && da_driver.cuCtxGetCurrent(&current) == CUDA_SUCCESS);
}

void da_process_note_first_call(void)
{
    if (!da_driver_ready() || !can_use_cuda())
        return;
    da_process_note_interception();
    da_process_begin(da_driver.simulated);
    da_intercepted = true;
}

bool da_process_tracing(void)
{
    da_process_note_call();
    return da_trace_start_buffering();
}

void da_process_after_fork(void)
{
    da_intercepted = false;
    cuda_was_started |= da_record_accounts() != NULL;
    da_process_forget();
}
