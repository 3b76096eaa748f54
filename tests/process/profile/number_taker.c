/*
 * Preloaded, it plays a program that calls dup2() at the worst moment: it puts mine.txt on the
 * number that each draft of the profile has just been given. It exits with 9 if somebody closes
 * that.
 */
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int taken = -1;

static int real_open(const char *path, int flags, int mode)
{
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
__attribute__((visibility("default"))) int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int descriptor = real_open(path, flags, flags & O_CREAT ? va_arg(rest, int) : 0);
    va_end(rest);
    if (descriptor < 0 || !strstr(path, "/.devalloc-"))
        return descriptor;
    int mine = real_open("mine.txt", O_WRONLY | O_CREAT | O_APPEND, 0644);
    taken = dup2(mine, descriptor);
    close(mine);
    return descriptor;
}

__attribute__((destructor)) static void check(void)
{
    if (taken >= 0 && fcntl(taken, F_GETFD) < 0)
        _exit(9);
}
