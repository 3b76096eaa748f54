#include "process/forks.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

struct da_wiped_page da_wiped_page;

static void (*start_child)(void);
static _Atomic pid_t owner;
static bool forked;

void da_forks_take_over(void)
{
    int saved = errno;
    owner = getpid();
    da_wiped_page.own = UINTPTR_MAX;
    /* Without it, this is another library's constructor calling CUDA before ours has run. */
    if (start_child) {
        forked = true;
        start_child();
    }
    errno = saved;
}

/* Another library's handler may have called CUDA already. Linux before 4.14 wipes nothing. */
static void after_fork(void)
{
    if (!da_memory_is_own())
        da_forks_take_over();
}

void da_forks_watch(void (*start_again)(void))
{
    da_notice_fork();
    start_child = start_again;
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
