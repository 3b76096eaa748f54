/* Starting again in a forked child. */
#include "process/forks.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct da_wiped_page da_wiped_page;

/* The linker defines these around the section of DA_PER_PROCESS. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
extern char __start_da_per_process[] DA_HIDDEN, __stop_da_per_process[] DA_HIDDEN;

static void (*let_go_in_child)(void);
static _Atomic pid_t owner;
static bool forked;

void da_forks_take_over(void)
{
    int saved = errno;
    owner = getpid();
    da_wiped_page.own = UINTPTR_MAX;
    /*
     * With no handler yet, this is another library's constructor calling CUDA before ours has run.
     */
    if (let_go_in_child) {
        forked = true;
        let_go_in_child();
        memset(__start_da_per_process, 0, (size_t)(__stop_da_per_process - __start_da_per_process));
    }
    errno = saved;
}

/*
 * Another library's handler may already have made us start again. The process id is tested too,
 * since Linux before 4.14 wipes nothing.
 */
static void after_fork(void)
{
    if (!da_memory_is_own())
        da_forks_take_over();
}

void da_forks_install(void (*let_go)(void))
{
    da_notice_fork();
    let_go_in_child = let_go;
    madvise(&da_wiped_page, sizeof da_wiped_page, MADV_WIPEONFORK);
    pthread_atfork(NULL, NULL, after_fork);
}

bool da_memory_is_own(void)
{
    return da_state_is_own() && owner == getpid();
}

bool da_is_forked_child(void)
{
    return forked;
}
