/*
 * A second preload. It refuses the nth mmap that libdevalloc.so makes, and says so. FAILING_MMAP is
 * n, or n+ for every later one too.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refuses(void *caller)
{
    static atomic_long calls;
    const char *setting = getenv("FAILING_MMAP");
    Dl_info info;
    if (!setting || !dladdr(caller, &info) || !strstr(info.dli_fname, "libdevalloc.so"))
        return 0;
    char *rest;
    long nth = strtol(setting, &rest, 10);
    long call = ++calls;
    if (call == nth)
        fputs("mmap refused\n", stderr);
    return call == nth || (call > nth && *rest == '+');
}

void *mmap64(void *address, size_t size, int protection, int flags, int file, off64_t offset)
{
    if (!refuses(__builtin_return_address(0)))
        return (void *)syscall(SYS_mmap, address, size, protection, flags, file, offset);
    errno = ENOMEM;
    return MAP_FAILED;
}

/* The header may give mmap the other's name, depending on _FILE_OFFSET_BITS. */
__typeof__(mmap64) plain_mmap __asm__("mmap") __attribute__((alias("mmap64"), nothrow, leaf));
