/*
 * The files that this process writes. Each is its alone, though others may have been given the same
 * path. The caller keeps errno and keeps the thread from being cancelled: see da_thread_save().
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "process/guest.h"
#include "process/launch.h"
#include "settings/path.h"

/* Whose a file is, which decides its name. */
struct da_origin {
    struct da_identity identity;
    struct da_launch launch;
    char folder[PATH_MAX]; /* where a relative path starts; may be empty */
};

enum da_output_role {
    DA_STATS_OUTPUT,
    DA_TRACE_OUTPUT,
    DA_PROFILE_OUTPUT,
    DA_OUTPUT_ROLES
};

/* Finds this process's origin. Only a file needs the launch, which takes some reading of /proc. */
void da_origin_find(struct da_origin *origin, enum da_output_role role, bool with_launch);

struct da_output {
    enum da_output_role role;
    char path[PATH_MAX];
    int descriptor;
    bool stream; /* a pipe, a device or the program's stderr */
    dev_t device;
    ino_t inode;
    off_t size;
};

/* The path that is tried first. False if it is too long. */
bool da_output_resolve(char path[PATH_MAX], const char *pattern, const struct da_origin *origin);

/*
 * The file for a role, opened at the first call; NULL, after one warning, if that failed. `origin`
 * is NULL for this process's.
 *
 * It replaces a file that an earlier launch left. If another process is writing the file, or has
 * written it since this launch began, it takes NAME.PID.EXTENSION and says so.
 */
struct da_output *da_output_open(enum da_output_role role, const char *pattern,
                                 const struct da_origin *origin);
/* Closes every output. A forked child must not keep its parent's files locked. */
void da_outputs_close(void);

/*
 * A new descriptor for a role's open file, or -1. It does not share the file's lock, so the watcher
 * can hold it without keeping the next run from the file.
 */
int da_output_open_again(enum da_output_role role);

/* Appends whole lines. False after one warning; the file then ends with a whole line. */
bool da_output_write(struct da_output *output, const char *lines, size_t size);

/*
 * Gives a file new contents in one step, by a rename, so that a reader or a kill never finds half.
 * Where no rename can work it writes in place, and to a stream it appends. False after one warning.
 */
bool da_output_replace(struct da_output *output, const char *data, size_t size);

/* How much of `lines` makes one write: all for a file, else what a pipe takes in one piece. */
size_t da_output_piece(const struct da_output *output, const char *lines, size_t size);

/*
 * Closes an output, whose role may then be opened anew. A descriptor that the program has reused is
 * left alone.
 */
void da_output_close(struct da_output *output);
