/*
 * A file that this process alone writes, though others may have been given the same path.
 * The caller keeps errno and keeps the thread from being cancelled: see da_intrusion_begin().
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "process/intrusion.h"
#include "process/launch.h"
#include "settings/path.h"

/* Whose a file is, which decides its name. */
struct da_origin {
    struct da_identity identity;
    struct da_launch launch;
    char folder[PATH_MAX]; /* where a relative path starts; may be empty */
};

/* This process's, for the file that `variable` names. Without one, no launch is looked for. */
void da_origin_find(struct da_origin *origin, const char *variable, const char *folder);

struct da_output {
    const char *variable; /* the setting that named it */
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
 * Replaces a file that an earlier launch left. If another process is writing the file, or has
 * written it since this launch began, takes NAME.PID.EXTENSION and says so. A relative `pattern`
 * starts from `folder`, which may be NULL. False after one warning.
 */
bool da_output_open(struct da_output *output, const char *variable, const char *pattern,
                    const char *folder);

/* The same on behalf of a process, which may have ended. */
bool da_output_open_for(struct da_output *output, const char *variable, const char *pattern,
                        const struct da_origin *origin);

/*
 * Opens the file now, for the next of the calls above with this variable, which may come when the
 * process is no longer allowed to. For the statistics and the profile; one thread at a time.
 */
void da_output_reserve(const char *variable, const char *pattern, const char *folder);
/* In a forked child. */
void da_output_forget_reserved(void);

/* Gives a copy of another process's open output a descriptor in this one, and takes no lock. */
bool da_output_join(struct da_output *output, const char *variable);

/* Appends whole lines. False after one warning; the file then ends with a whole line. */
bool da_output_write(struct da_output *output, const char *lines, size_t size);

/* Empties a file, to write it anew. False for a stream, and after one warning. */
bool da_output_rewind(struct da_output *output);

/* How much of `lines` makes one write: all for a file, else what a pipe takes in one piece. */
size_t da_output_piece(const struct da_output *output, const char *lines, size_t size);

/* Leaves the descriptor alone if the program has taken its number. */
void da_output_close(struct da_output *output);
