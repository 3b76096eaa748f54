/* The process's start, forks, changes of user and end. */
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/loader.h"
#include "checks/report.h"
#include "pool/registry.h"
#include "process/environment.h"
#include "process/watcher.h"
#include "shim/hooks.h"
#include "stats/accounting.h"
#include "tracking/lifetime.h"

#define UNCHANGED ((uid_t)-1)

static struct {
    void (*abort)(void);
    int (*setuid)(uid_t user);
    int (*seteuid)(uid_t effective);
    int (*setreuid)(uid_t real, uid_t effective);
    int (*setresuid)(uid_t real, uid_t effective, uid_t saved);
} next;

/* Runs at load, because a child of vfork() and a signal handler must not call the loader. */
static void find_next(void)
{
    next.abort = da_symbol(RTLD_NEXT, "abort");
    next.setuid = da_symbol(RTLD_NEXT, "setuid");
    next.seteuid = da_symbol(RTLD_NEXT, "seteuid");
    next.setreuid = da_symbol(RTLD_NEXT, "setreuid");
    next.setresuid = da_symbol(RTLD_NEXT, "setresuid");
}

/*
 * Drops what a child has of its parent's besides DA_PER_PROCESS: files, a segment, one thread's
 * state.
 */
static void let_go_in_child(void)
{
    da_outputs_close();
    da_shared_abandon();
    da_accounting_note_start();
    memset(da_recent_pools, 0, sizeof da_recent_pools);
    da_nested = 0;
}

static void write_everything(enum da_ending ending)
{
    da_report_busiest_lines();
    da_accounting_end(ending);
    da_report_at_end();
}

__attribute__((constructor)) static void on_load(void)
{
    int saved = errno;
    da_process_note_start();
    da_accounting_note_start();
    da_watcher_find();
    da_loader_guard_forks();
    da_endings_install(da_accounting_has_begun, write_everything);
    da_forks_install(let_go_in_child);
    find_next();
    /* Loaded as a plain library, we do not see streams being made. */
    if (!da_precedes_libc((const void *)on_load))
        da_note_stream(CU_STREAM_NON_BLOCKING);
    errno = saved;
}

/* Whether the driver is loaded, and was not merely inherited. Calls the loader. */
static bool has_loaded_cuda(void)
{
    struct da_object driver;
    return da_memory_is_own() && !da_is_forked_child() &&
           (da_driver_loaded || da_object_named("libcuda.so", 0, &driver));
}

/*
 * Whether the process has a context that we did not see. Every way to make one is hooked, so that
 * shows that calls went past us.
 */
static bool has_unseen_context(void)
{
    int count = 0;
    if (da_contexts || da_driver.cuDeviceGetCount(&count) != CUDA_SUCCESS)
        return false;
    int is_active = da_current_handle() != NULL;
    unsigned flags;
    for (CUdevice device = 0; device < count && !is_active; device++)
        da_driver.cuDevicePrimaryCtxGetState(device, &flags, &is_active);
    return is_active;
}

static void begin_late(void)
{
    if (da_driver_find())
        da_accounting_begin_late(da_driver.simulated, has_unseen_context());
}

static void end_normally(int status, void *unused)
{
    (void)status, (void)unused;
    da_end(DA_ENDING_NORMAL);
}

/*
 * Puts the end off to an exit handler, which runs after the destructors of the program's libraries.
 * Those follow this one, and may still free.
 */
__attribute__((destructor)) static void on_unload(void)
{
    if (!da_accounting_has_begun() && has_loaded_cuda())
        da_on_own_stack(begin_late);
    if (on_exit(end_normally, NULL) != 0)
        da_end(DA_ENDING_NORMAL);
}

DA_EARLY DA_EXPORT void _exit(int status)
{
    da_exit_now(status);
}

DA_EARLY DA_EXPORT void _Exit(int status)
{
    da_exit_now(status);
}

/*
 * abort() prints a failure that the rate limit held back, since that is often why the program ends.
 * Under another name the hook may return, so it ends in a jump and leaves no frame in a core dump.
 */
DA_EXPORT void da_abort(void) __asm__("abort");
void da_abort(void)
{
    if (!next.abort)
        find_next();
    else if (da_memory_is_own() && da_accounting_has_begun() && da_shared()->has_held_failure)
        da_on_own_stack(da_accounting_say_held_failure);
    next.abort();
}

/*
 * Opens the files and calls the watcher before the user changes, since the new user may have no
 * right to them.
 */
static void before_becoming(uid_t effective)
{
    /* Another library's constructor may run before ours. */
    if (!next.setresuid)
        find_next();
    if (effective == UNCHANGED || effective == geteuid() || !da_memory_is_own())
        return;
    if (da_accounting_has_begun() || (has_loaded_cuda() && da_driver_find())) {
        da_accounting_begin(da_driver.simulated);
        da_accounting_open_files();
    }
}

DA_EXPORT int setuid(uid_t uid)
{
    before_becoming(uid);
    return next.setuid(uid);
}

DA_EXPORT int seteuid(uid_t uid)
{
    before_becoming(uid);
    return next.seteuid(uid);
}

DA_EXPORT int setreuid(uid_t ruid, uid_t euid)
{
    before_becoming(euid);
    return next.setreuid(ruid, euid);
}

DA_EXPORT int setresuid(uid_t ruid, uid_t euid, uid_t suid)
{
    before_becoming(euid);
    return next.setresuid(ruid, euid, suid);
}
