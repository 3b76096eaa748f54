/* Counting the host memory that records take. */
#include "base/host.h"

#include <stdlib.h>

static void *allocate_from_libc(void *user, size_t size)
{
    (void)user;
    return malloc(size);
}

static void release_to_libc(void *user, void *memory, size_t size)
{
    (void)user;
    (void)size;
    free(memory);
}

struct da_host da_host_start(const struct devalloc_host_memory *memory)
{
    struct devalloc_host_memory libc = {allocate_from_libc, release_to_libc, NULL};
    return (struct da_host){.memory = memory ? *memory : libc};
}

void *da_host_allocate(struct da_host *host, size_t size)
{
    void *memory = host->memory.allocate(host->memory.user, size);
    if (memory)
        host->bytes += size;
    return memory;
}

void da_host_release(struct da_host *host, void *memory, size_t size)
{
    if (!memory)
        return;
    host->bytes -= size;
    host->memory.release(host->memory.user, memory, size);
}
