/* The process's start and its forks. Neither calls CUDA. */
#include <errno.h>

#include "base/loader.h"
#include "checks/checks.h"
#include "compat/hints.h"
#include "compat/ipc.h"
#include "pool/forward.h"
#include "pool/process.h"
#include "pool/registry.h"
#include "shim/ending.h"
#include "shim/libc.h"
#include "tracking/lifetime.h"

/*
 * A child cannot use its parent's contexts, so it abandons all that we knew, half-changed or not.
 * That needs no lock before the fork, and a child of a parent that had not started CUDA may start
 * it.
 */
static void start_again_in_child(void)
{
    da_process_after_fork();
    da_driver_after_fork();
    da_tracking_after_fork();
    da_pools_after_fork();
    da_hints_after_fork();
    da_ipc_after_fork();
    da_checks_after_fork();
    da_ledger_after_fork();
    da_endings_after_fork();
}

__attribute__((constructor)) static void on_load(void)
{
    int saved = errno;
    da_process_note_start();
    da_loader_watch_forks();
    da_forks_watch(start_again_in_child);
    da_endings_watch();
    da_libc_find();
    errno = saved;
}
