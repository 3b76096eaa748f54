/* Running the final writer once, however the process ends. */
#include "process/ending.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/loader.h"
#include "process/forks.h"
#include "process/guest.h"
#include "process/watcher.h"

static bool (*needs_writing)(void);
static void (*write_files)(enum da_ending ending);
static void (*next_exit)(int status);

static struct {
    struct da_lock lock;
    enum da_ending ending; /* DA_ENDING_ABRUPT until there has been one */
} end DA_PER_PROCESS;

static void write_at_end(void)
{
    write_files(end.ending);
}

static void write_once(enum da_ending ending)
{
    /* A second thread waits for the first, whose writing it would otherwise cut short. */
    if (!needs_writing || !da_memory_is_own() || !needs_writing() || !da_lock_or_give_up(&end.lock))
        return;
    if (end.ending == DA_ENDING_ABRUPT) {
        end.ending = ending;
        da_on_own_stack(write_at_end);
    }
    da_unlock(&end.lock);
}

void da_end(enum da_ending ending)
{
    write_once(ending);
    da_watcher_catch_up();
}

/* This is not instrumented, since a sanitizer that cannot start ends the process through it. */
DA_EARLY void da_exit_now(int status)
{
    if (next_exit) {
        da_end(DA_ENDING_UNDERSCORE_EXIT);
        next_exit(status);
    }
    for (;;)
        syscall(SYS_exit_group, status);
}

static void end_quickly(void)
{
    da_end(DA_ENDING_QUICK_EXIT);
}

void da_endings_install(bool (*is_needed)(void), void (*write)(enum da_ending ending))
{
    needs_writing = is_needed;
    write_files = write;
    /* Found now, because a child of vfork() and a signal handler must not call the loader. */
    next_exit = da_symbol(RTLD_NEXT, "_exit");
    /* Registered before the program's own, so it runs after them. */
    at_quick_exit(end_quickly);
}
