/* Anonymous mappings, as a da_host. */
#include "base/pages.h"

#include <errno.h>
#include <sys/mman.h>

void *da_pages_allocate(size_t size)
{
    int saved = errno;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    errno = saved;
    return memory == MAP_FAILED ? NULL : memory;
}

void da_pages_release(void *memory, size_t size)
{
    int saved = errno;
    munmap(memory, size);
    errno = saved;
}

static void *allocate(void *user, size_t size)
{
    (void)user;
    return da_pages_allocate(size);
}

static void release(void *user, void *memory, size_t size)
{
    (void)user;
    da_pages_release(memory, size);
}

struct da_host da_pages = {.memory = {allocate, release, NULL}};

void *da_pages_record(struct da_slabs *slabs, size_t record_size)
{
    if (!slabs->host)
        *slabs = da_slabs_start(&da_pages, record_size);
    return da_slabs_take(slabs);
}
