#include <stdlib.h>
#include <string.h>

#include "suite.h"

static void *allocate(void *user, size_t size)
{
    struct failing_host *host = user;
    if (host->calls_left == 0) {
        host->refused++;
        return NULL;
    }
    if (host->calls_left > 0)
        host->calls_left--;
    void *memory = malloc(size);
    if (!memory)
        return NULL;
    host->bytes += size;
    return memset(memory, 0xa5, size);
}

static void release(void *user, void *memory, size_t size)
{
    struct failing_host *host = user;
    host->bytes -= size;
    free(memory);
}

struct devalloc_host_memory failing_host_memory(struct failing_host *host)
{
    return (struct devalloc_host_memory){allocate, release, host};
}
