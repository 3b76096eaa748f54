/* Claiming, naming, writing and replacing output files. */
#include "process/output.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/message.h"
#include "base/text.h"
#include "process/environment.h"

#define OPEN_FLAGS (O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK)
#define LAUNCH_ATTRIBUTE "user.devalloc.launch"
#define SECOND INT64_C(1000000000)
#define FILE_CLOCK_LAG (SECOND / 100)
#define PATIENCE_MILLISECONDS 5000
#define MOST_NAMES 1000

/* Far from the numbers that a program gets from open(), or picks for itself. */
#define HIGH_DESCRIPTOR 700

/* Our own causes, beside errno's. */
enum {
    TAKEN = -1,
    IS_STDOUT = -2,
    NO_READER = -3,
    STALLED = -4,
    LOST = -5,
    IS_NOT_STDERR = -6,
    IN_PLACE = -7
};

static const char *const variables[DA_OUTPUT_ROLES] = {"DEVALLOC_STATS", "DEVALLOC_TRACE",
                                                       "DEVALLOC_PROFILE"};

static struct {
    struct da_lock lock;
    bool tried;
    bool opened;
    struct da_output output;
} outputs[DA_OUTPUT_ROLES] DA_PER_PROCESS;

/*
 * The text for a cause, or NULL. strerror() is avoided, since it may load a translation with
 * malloc.
 */
static const char *explain(int error)
{
    static const struct {
        int error;
        const char *text;
    } causes[] = {
        {IS_STDOUT, "it is the program's standard output"},
        {IS_NOT_STDERR, "it is a file of the program's"},
        {NO_READER, "nothing is reading the pipe"},
        {STALLED, "its reader has stopped reading"},
        {LOST, "the program closed it, and it cannot be opened again"},
        {EPIPE, "its reader has gone"},
        {ENOENT, "no such folder"},
        {ENOTDIR, "part of the path is not a folder"},
        {EISDIR, "it is a folder"},
        {EACCES, "permission denied"},
        {EPERM, "operation not permitted"},
        {EROFS, "read-only file system"},
        {ENOSPC, "no space left on device"},
        {EDQUOT, "disk quota exceeded"},
        {EFBIG, "file size limit reached"},
        {EMFILE, "too many open files"},
        {ENAMETOOLONG, "the path is too long"},
        {EIO, "input/output error"},
    };
    for (size_t i = 0; i < DA_COUNT(causes); i++)
        if (causes[i].error == error)
            return causes[i].text;
    return NULL;
}

static bool succeeded(const struct da_output *output, int error)
{
    if (error && explain(error))
        da_message("%s: cannot write %.800s: %s", variables[output->role], output->path,
                   explain(error));
    else if (error)
        da_message("%s: cannot write %.800s: errno %d", variables[output->role], output->path,
                   error);
    return !error;
}

static bool is_open_on(int descriptor, dev_t device, ino_t inode)
{
    struct stat file;
    return fstat(descriptor, &file) == 0 && file.st_dev == device && file.st_ino == inode;
}

static bool still_ours(const struct da_output *output)
{
    return is_open_on(output->descriptor, output->device, output->inode);
}

static int copy_out_of_the_way(int descriptor)
{
    int copy = fcntl(descriptor, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR);
    return copy >= 0 ? copy : fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

static int open_out_of_the_way(const char *path, int flags)
{
    int first = open(path, OPEN_FLAGS | flags, 0666);
    if (first < 0)
        return -1;
    int copy = copy_out_of_the_way(first);
    close(first);
    if (copy < 0)
        errno = EMFILE;
    return copy;
}

/*
 * False only if another process has the lock. A file system without locks is no reason to write
 * nothing.
 */
static bool lock(int descriptor)
{
    return flock(descriptor, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

/*
 * Whether an earlier launch left this file. The clocks are too coarse to order a quick rerun, so
 * each file is labelled with its launch. Where there are no labels, a file in doubt is kept.
 */
static bool is_stale(int descriptor, const struct stat *file, const struct da_launch *launch)
{
    char label[sizeof launch->name] = "";
    bool has_labels =
        fgetxattr(descriptor, LAUNCH_ATTRIBUTE, label, sizeof label - 1) >= 0 || errno == ENODATA;
    if (strcmp(label, launch->name) == 0)
        return false;
    /* Some file systems keep whole seconds. */
    int64_t fraction = file->st_mtim.tv_nsec ? file->st_mtim.tv_nsec : SECOND;
    int64_t written = file->st_mtim.tv_sec * SECOND + fraction;
    if (written < launch->earliest - FILE_CLOCK_LAG)
        return true;
    return has_labels && written < launch->latest && strverscmp(label, launch->name) < 0;
}

/*
 * Locks and empties the open file, or gives TAKEN. A file with contents is taken only if it is
 * stale and `replace` allows.
 */
static int claim(struct da_output *output, const struct da_launch *launch, bool replace)
{
    int descriptor = output->descriptor;
    struct stat file;
    bool alone = lock(descriptor);
    if (fstat(descriptor, &file) != 0)
        return errno;
    output->device = file.st_dev;
    output->inode = file.st_ino;
    output->stream = !S_ISREG(file.st_mode);
    if (S_ISCHR(file.st_mode)) {
        flock(descriptor, LOCK_UN);
        return 0;
    }
    bool vacant = output->stream || !file.st_size;
    /* Its writer may have replaced the file since we opened it, and so have let go of this one. */
    struct stat named;
    alone = alone && stat(output->path, &named) == 0 && named.st_ino == file.st_ino;
    if (!alone || (!vacant && !(replace && is_stale(descriptor, &file, launch))))
        return TAKEN;
    if (output->stream)
        return 0;
    fsetxattr(descriptor, LAUNCH_ATTRIBUTE, launch->name, strlen(launch->name), 0);
    return ftruncate(descriptor, 0) == 0 ? 0 : errno;
}

static int open_and_claim(struct da_output *output, const struct da_launch *launch, bool sibling)
{
    output->descriptor = open_out_of_the_way(output->path, O_CREAT | (sibling ? O_NOFOLLOW : 0));
    if (output->descriptor < 0)
        return sibling && errno == ELOOP ? TAKEN : errno == ENXIO ? NO_READER : errno;
    int error = claim(output, launch, !sibling);
    if (error) {
        close(output->descriptor);
        output->descriptor = -1;
    }
    return error;
}

/*
 * Names a file NAME.PID.EXTENSION, then NAME.PID-2.EXTENSION, since process ids repeat and exec
 * keeps one.
 */
static bool name_sibling(char path[PATH_MAX], const char *wanted, long pid, int attempt)
{
    const char *name = da_base_name(wanted);
    const char *dot = strrchr(name, '.');
    const char *extension = dot && dot != name ? dot : name + strlen(name);
    char count[16] = "";
    if (attempt > 1)
        snprintf(count, sizeof count, "-%d", attempt);
    return snprintf(path, PATH_MAX, "%.*s.%ld%s%s", (int)(extension - wanted), wanted, pid, count,
                    extension) < PATH_MAX;
}

static int open_file(struct da_output *output, const struct da_origin *origin)
{
    int error = open_and_claim(output, &origin->launch, false);
    if (error != TAKEN)
        return error;
    char wanted[PATH_MAX];
    memcpy(wanted, output->path, sizeof wanted);
    for (int attempt = 1; error == TAKEN && attempt <= MOST_NAMES; attempt++)
        error = name_sibling(output->path, wanted, origin->identity.pid, attempt)
                    ? open_and_claim(output, &origin->launch, true)
                    : ENAMETOOLONG;
    if (!error)
        da_message("%s: another process has written %s, so this one writes %s",
                   variables[output->role], wanted, output->path);
    return error;
}

/*
 * Writes through a copy of stderr. Opening it by name would give a second position in the file, and
 * truncate the program's log.
 */
static int share_stderr(struct da_output *output, const struct stat *file)
{
    output->descriptor = copy_out_of_the_way(STDERR_FILENO);
    output->stream = true;
    output->device = file->st_dev;
    output->inode = file->st_ino;
    return output->descriptor < 0 ? errno : 0;
}

static int open_path(struct da_output *output, const struct da_origin *origin)
{
    struct stat file;
    if (stat(output->path, &file) != 0)
        return open_file(output, origin);
    if (is_open_on(STDERR_FILENO, file.st_dev, file.st_ino))
        return da_stderr_is_original() || S_ISCHR(file.st_mode) ? share_stderr(output, &file)
                                                                : IS_NOT_STDERR;
    if (is_open_on(STDOUT_FILENO, file.st_dev, file.st_ino) && !S_ISCHR(file.st_mode))
        return IS_STDOUT;
    return open_file(output, origin);
}

bool da_output_resolve(char path[PATH_MAX], const char *pattern, const struct da_origin *origin)
{
    size_t length = 0;
    if (*pattern != '/' && *origin->folder)
        length = (size_t)snprintf(path, PATH_MAX, "%s/", origin->folder);
    if (length < PATH_MAX &&
        da_path_expand_for(origin->identity, pattern, path + length, PATH_MAX - length))
        return true;
    snprintf(path, PATH_MAX, "%s", pattern);
    return false;
}

void da_origin_find(struct da_origin *origin, enum da_output_role role, bool with_launch)
{
    origin->identity = da_own_identity();
    origin->launch = with_launch ? da_launch_find(variables[role]) : (struct da_launch){0};
    snprintf(origin->folder, sizeof origin->folder, "%s", da_process_folder());
}

static bool open_for(struct da_output *output, const char *pattern, const struct da_origin *origin)
{
    struct da_origin own;
    if (!origin) {
        da_origin_find(&own, output->role, true);
        origin = &own;
    }
    bool named = da_output_resolve(output->path, pattern, origin);
    return succeeded(output, named ? open_path(output, origin) : ENAMETOOLONG);
}

struct da_output *da_output_open(enum da_output_role role, const char *pattern,
                                 const struct da_origin *origin)
{
    struct da_output *output = &outputs[role].output;
    if (!da_lock_or_give_up(&outputs[role].lock))
        return NULL;
    if (!outputs[role].tried) {
        *output = (struct da_output){.role = role, .descriptor = -1};
        outputs[role].opened = open_for(output, pattern, origin);
    }
    outputs[role].tried = true;
    da_unlock(&outputs[role].lock);
    return outputs[role].opened ? output : NULL;
}

void da_outputs_close(void)
{
    for (enum da_output_role role = 0; role < DA_OUTPUT_ROLES; role++)
        if (outputs[role].opened)
            da_output_close(&outputs[role].output);
}

int da_output_open_again(enum da_output_role role)
{
    const struct da_output *output = &outputs[role].output;
    if (!outputs[role].opened)
        return -1;
    return is_open_on(STDERR_FILENO, output->device, output->inode)
               ? copy_out_of_the_way(STDERR_FILENO)
               : open_out_of_the_way(output->path, 0);
}

/* Opens the file again after the program has closed every descriptor, as a daemon does. */
static int reopen(struct da_output *output)
{
    output->descriptor = output->stream ? -1 : open_out_of_the_way(output->path, 0);
    struct stat file;
    if (still_ours(output) && lock(output->descriptor) && fstat(output->descriptor, &file) == 0 &&
        file.st_size == output->size)
        return 0;
    if (output->descriptor >= 0)
        close(output->descriptor);
    output->descriptor = -1;
    return LOST;
}

static size_t whole_lines(const char *lines, size_t size)
{
    const char *last = memrchr(lines, '\n', size);
    return last ? (size_t)(last - lines) + 1 : 0;
}

size_t da_output_piece(const struct da_output *output, const char *lines, size_t size)
{
    if (!output->stream)
        return size;
    size_t most = da_min(size, PIPE_BUF);
    size_t whole = whole_lines(lines, most);
    return whole ? whole : most;
}

static int write_stream(const struct da_output *output, const char *lines, size_t size)
{
    int descriptor = output->descriptor;
    while (size) {
        size_t piece = da_output_piece(output, lines, size);
        if (poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, PATIENCE_MILLISECONDS) == 0)
            return STALLED;
        int error = da_write_all(descriptor, lines, piece);
        if (error == EAGAIN)
            continue;
        if (error)
            return error;
        lines += piece;
        size -= piece;
    }
    return 0;
}

static int write_file(struct da_output *output, const char *lines, size_t size)
{
    int error = da_write_all(output->descriptor, lines, size);
    if (!error) {
        output->size += (off_t)size;
        return 0;
    }
    off_t written = lseek(output->descriptor, 0, SEEK_END) - output->size;
    if (written <= 0)
        return error;
    output->size += (off_t)whole_lines(lines, da_min((size_t)written, size));
    return ftruncate(output->descriptor, output->size) == 0 ? error : errno;
}

bool da_output_write(struct da_output *output, const char *lines, size_t size)
{
    int error = still_ours(output) ? 0 : reopen(output);
    if (!error)
        error =
            output->stream ? write_stream(output, lines, size) : write_file(output, lines, size);
    return succeeded(output, error);
}

/* Where a link leads, since a rename would replace the link. False if no other name will do. */
static bool find_target(const struct da_output *output, char target[PATH_MAX])
{
    struct stat file;
    char link[32];
    snprintf(target, PATH_MAX, "%s", output->path);
    if (lstat(target, &file) != 0 || !S_ISLNK(file.st_mode))
        return true;
    snprintf(link, sizeof link, "/proc/self/fd/%d", output->descriptor);
    ssize_t length = strstr(output->path, "/fd/") ? -1 : readlink(link, target, PATH_MAX - 1);
    target[length > 0 ? length : 0] = '\0';
    return length > 0;
}

/* Gives a new file the old one's lock, mode and launch, and then the data. */
static int fill_successor(int fresh, const struct da_output *output, const char *data, size_t size)
{
    struct stat old;
    char label[sizeof(struct da_launch)];
    ssize_t length = fgetxattr(output->descriptor, LAUNCH_ATTRIBUTE, label, sizeof label);
    if (length > 0)
        fsetxattr(fresh, LAUNCH_ATTRIBUTE, label, (size_t)length, 0);
    if (fstat(output->descriptor, &old) == 0)
        fchmod(fresh, old.st_mode & ACCESSPERMS);
    lock(fresh);
    return da_write_all(fresh, data, size);
}

/*
 * Makes a new file. open() gives the lowest free number, which the program may take for itself with
 * dup2() while our thread is here. So that number is used and closed only if it is still the
 * file's.
 */
static int open_draft(const char *path, struct stat *file)
{
    int first = open(path, OPEN_FLAGS | O_CREAT | O_EXCL, 0666);
    if (first < 0)
        return -1;
    int copy = copy_out_of_the_way(first);
    bool exists = stat(path, file) == 0;
    if (exists && is_open_on(first, file->st_dev, file->st_ino))
        close(first);
    if (exists && is_open_on(copy, file->st_dev, file->st_ino))
        return copy;
    if (copy >= 0)
        close(copy);
    unlink(path);
    return -1;
}

/* IN_PLACE if the folder or the path allows no new file, as after a change of user. */
static int replace_by_rename(struct da_output *output, const char *data, size_t size)
{
    char target[PATH_MAX];
    char draft[PATH_MAX + 32];
    if (!find_target(output, target))
        return IN_PLACE;
    const char *name = da_base_name(target);
    snprintf(draft, sizeof draft, "%.*s.devalloc-%d-%" PRIx64, (int)(name - target), target,
             getpid(), (uint64_t)output->inode);
    struct stat file;
    int fresh = open_draft(draft, &file);
    if (fresh < 0)
        return IN_PLACE;
    int error = fill_successor(fresh, output, data, size);
    if (!error && rename(draft, target) != 0)
        error = IN_PLACE;
    if (error) {
        unlink(draft);
        close(fresh);
        return error;
    }
    close(output->descriptor);
    output->descriptor = fresh;
    output->inode = file.st_ino;
    output->size = (off_t)size;
    return 0;
}

bool da_output_replace(struct da_output *output, const char *data, size_t size)
{
    if (output->stream)
        return da_output_write(output, data, size);
    int error = still_ours(output) ? 0 : reopen(output);
    if (!error)
        error = replace_by_rename(output, data, size);
    if (error == IN_PLACE) {
        output->size = 0;
        error = ftruncate(output->descriptor, 0) == 0 ? write_file(output, data, size) : errno;
    }
    return succeeded(output, error);
}

void da_output_close(struct da_output *output)
{
    if (still_ours(output))
        close(output->descriptor);
    output->descriptor = -1;
    outputs[output->role].tried = outputs[output->role].opened = false;
}
