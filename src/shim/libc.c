#include "shim/libc.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/loader.h"
#include "driver/driver.h"
#include "process/forks.h"
#include "shim/ending.h"
#include "stats/session.h"

#define EXPORT __attribute__((visibility("default")))
#define UNCHANGED ((uid_t)-1)

static struct {
    void (*exit)(int status);
    int (*setuid)(uid_t user);
    int (*seteuid)(uid_t effective);
    int (*setreuid)(uid_t real, uid_t effective);
    int (*setresuid)(uid_t real, uid_t effective, uid_t saved);
} next;

void da_libc_find(void)
{
    next.exit = da_symbol(RTLD_NEXT, "_exit");
    next.setuid = da_symbol(RTLD_NEXT, "setuid");
    next.seteuid = da_symbol(RTLD_NEXT, "seteuid");
    next.setreuid = da_symbol(RTLD_NEXT, "setreuid");
    next.setresuid = da_symbol(RTLD_NEXT, "setresuid");
}

/* It is not instrumented, since a sanitizer that cannot start ends the process through it. */
DA_EARLY static _Noreturn void leave(int status)
{
    if (next.exit) {
        da_end(DA_ENDING_UNDERSCORE_EXIT);
        next.exit(status);
    }
    for (;;)
        syscall(SYS_exit_group, status);
}

DA_EARLY EXPORT void _exit(int status)
{
    leave(status);
}

DA_EARLY EXPORT void _Exit(int status)
{
    leave(status);
}

/* The new user may be unable to create our files, or to start a watcher that can. */
static void before_becoming(uid_t effective)
{
    /* Another library's constructor may run before ours. */
    if (!next.setresuid)
        da_libc_find();
    if (effective == UNCHANGED || effective == geteuid() || !da_memory_is_own())
        return;
    if (da_process_has_begun() || (da_has_loaded_cuda() && da_driver_find())) {
        da_process_begin(da_driver.simulated);
        da_process_open_files();
    }
}

EXPORT int setuid(uid_t uid)
{
    before_becoming(uid);
    return next.setuid(uid);
}

EXPORT int seteuid(uid_t uid)
{
    before_becoming(uid);
    return next.seteuid(uid);
}

EXPORT int setreuid(uid_t ruid, uid_t euid)
{
    before_becoming(euid);
    return next.setreuid(ruid, euid);
}

EXPORT int setresuid(uid_t ruid, uid_t euid, uid_t suid)
{
    before_becoming(euid);
    return next.setresuid(ruid, euid, suid);
}
