/* Closing and replacing descriptors, and looking at another process's. */
#include "cli/run/descriptors.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/run/members.h"
#include "process/watcher.h"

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

static bool is_seen_to_have(pid_t thread, struct da_file_id wanted)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/fd", thread);
    DIR *folder = da_proc_has_our_pids() ? opendir(path) : NULL;
    if (!folder)
        return false;
    struct stat file;
    bool found = false;
    for (const char *name; !found && (name = next_descriptor(folder));)
        found = fstatat(dirfd(folder), name, &file, 0) == 0 && da_is_file(&file, wanted);
    closedir(folder);
    return found;
}

bool da_has_let_go(const struct ucred *process, int descriptor)
{
    struct stat file;
    if (fstat(descriptor, &file) != 0 ||
        !(S_ISFIFO(file.st_mode) || S_ISSOCK(file.st_mode) || isatty(descriptor)))
        return false;
    pid_t thread = da_living_thread(process->pid);
    if (!thread || is_seen_to_have(thread, da_file_id_of(&file)))
        return false;
    /* A container's root may see another user's descriptors only as that user. */
    setfsgid(process->gid);
    setfsuid(process->uid);
    bool has_it = is_seen_to_have(thread, da_file_id_of(&file));
    setfsuid(geteuid());
    setfsgid(getegid());
    return !has_it;
}
