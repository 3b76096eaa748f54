/* A cache of each CPU's NUMA node. */
#include "base/numa.h"

#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/compiler.h"

#define MOST_CPUS 8192

static _Atomic uint16_t nodes[MOST_CPUS]; /* one more than each CPU's node; 0 until it is known */

DA_NOINLINE static unsigned ask_kernel(void)
{
    int saved = errno;
    unsigned cpu = 0;
    unsigned node = 0;
    if (syscall(SYS_getcpu, &cpu, &node, NULL) == 0 && cpu < MOST_CPUS)
        nodes[cpu] = (uint16_t)(node + 1);
    errno = saved;
    return node;
}

unsigned da_numa_node(void)
{
    unsigned cpu = (unsigned)sched_getcpu();
    unsigned known = cpu < MOST_CPUS ? atomic_load_explicit(&nodes[cpu], memory_order_relaxed) : 0;
    return known ? known - 1 : ask_kernel();
}
