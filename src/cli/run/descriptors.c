/* Closing and replacing descriptors, and looking at another process's. */
#include "cli/run/descriptors.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/run/members.h"

void da_replace_with_null(int descriptor)
{
    int null = open("/dev/null", O_RDWR);
    if (null < 0 || null == descriptor)
        return;
    dup2(null, descriptor);
    close(null);
}

/* The next number in a folder of descriptors, or NULL. */
static const char *next_descriptor(DIR *folder)
{
    const struct dirent *entry = readdir(folder);
    while (entry && entry->d_name[0] == '.')
        entry = readdir(folder);
    return entry ? entry->d_name : NULL;
}

void da_close_all_but(const int *kept, int count)
{
    /* There is a /proc, since `devalloc run` found itself in it. */
    DIR *folder = opendir("/proc/self/fd");
    if (!folder)
        return;
    for (const char *name; (name = next_descriptor(folder));) {
        int descriptor = (int)strtol(name, NULL, 10);
        bool is_kept = descriptor <= STDERR_FILENO || descriptor == dirfd(folder);
        for (int i = 0; i < count; i++)
            is_kept |= descriptor == kept[i];
        if (!is_kept)
            close(descriptor);
    }
    closedir(folder);
}

bool da_has_let_go_of_pipe(pid_t process, int descriptor)
{
    char path[64];
    struct stat ours;
    struct stat theirs;
    bool is_pipe =
        fstat(descriptor, &ours) == 0 && (S_ISFIFO(ours.st_mode) || S_ISSOCK(ours.st_mode));
    snprintf(path, sizeof path, "/proc/%ld/fd", (long)process);
    DIR *folder = is_pipe && da_proc_has_our_pids() ? opendir(path) : NULL;
    if (!folder)
        return false;
    /* None is listed for a process that is ending, or whose main thread has. */
    bool any = false;
    bool found = false;
    for (const char *name; !found && (name = next_descriptor(folder));) {
        if (fstatat(dirfd(folder), name, &theirs, 0) != 0)
            continue;
        any = true;
        found = ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
    }
    closedir(folder);
    return any && !found;
}
