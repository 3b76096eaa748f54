/* Closing and replacing the descriptors that a watcher inherits. */
#include "cli/run/descriptors.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_same_file(const struct stat *one, const struct stat *other)
{
    return one->st_dev == other->st_dev && one->st_ino == other->st_ino;
}

static bool is_pipe(int descriptor, struct stat *file)
{
    return fstat(descriptor, file) == 0 && (S_ISFIFO(file->st_mode) || S_ISSOCK(file->st_mode));
}

void da_replace_with_null(int descriptor)
{
    int null = open("/dev/null", O_RDWR);
    if (null < 0 || null == descriptor)
        return;
    dup2(null, descriptor);
    close(null);
}

void da_fill_standard_descriptors(void)
{
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        if (fcntl(descriptor, F_GETFD) < 0)
            da_replace_with_null(descriptor);
}

/* The next number in a folder of descriptors, or NULL. */
static const char *next_descriptor(DIR *folder)
{
    const struct dirent *entry = readdir(folder);
    while (entry && entry->d_name[0] == '.')
        entry = readdir(folder);
    return entry ? entry->d_name : NULL;
}

static bool is_open_on(int descriptor, const char *path)
{
    struct stat open_file;
    struct stat named;
    return fstat(descriptor, &open_file) == 0 && stat(path, &named) == 0 &&
           is_same_file(&open_file, &named);
}

void da_close_inherited(int kept, const char *path)
{
    struct stat file;
    da_replace_with_null(STDIN_FILENO);
    if (is_pipe(STDOUT_FILENO, &file))
        da_replace_with_null(STDOUT_FILENO);
    /* There is a /proc, since `devalloc run` found itself in it. */
    DIR *folder = opendir("/proc/self/fd");
    if (!folder)
        return;
    for (const char *name; (name = next_descriptor(folder));) {
        int descriptor = (int)strtol(name, NULL, 10);
        if (descriptor > STDERR_FILENO && descriptor != kept && descriptor != dirfd(folder) &&
            !is_open_on(descriptor, path))
            close(descriptor);
    }
    closedir(folder);
}

/*
 * Whether /proc numbers processes as we do. After unshare(CLONE_NEWPID) it does not, until it is
 * mounted again.
 */
static bool proc_has_our_pids(void)
{
    char pid[16] = "";
    return readlink("/proc/self", pid, sizeof pid - 1) > 0 && strtol(pid, NULL, 10) == getpid();
}

bool da_has_let_go_of_pipe(pid_t process, int descriptor)
{
    char path[64];
    struct stat ours;
    struct stat theirs;
    snprintf(path, sizeof path, "/proc/%ld/fd", (long)process);
    DIR *folder = is_pipe(descriptor, &ours) && proc_has_our_pids() ? opendir(path) : NULL;
    if (!folder)
        return false;
    /* None is listed for a process that is ending, or whose main thread has. */
    bool any = false;
    bool found = false;
    for (const char *name; !found && (name = next_descriptor(folder));) {
        if (fstatat(dirfd(folder), name, &theirs, 0) != 0)
            continue;
        any = true;
        found = is_same_file(&ours, &theirs);
    }
    closedir(folder);
    return any && !found;
}
