/*
 * A file that this process alone writes, though others may have been given the same path.
 * The caller keeps errno and keeps the thread from being cancelled: see da_intrusion_begin().
 */
#ifndef DEVALLOC_RECORD_OUTPUT_H
#define DEVALLOC_RECORD_OUTPUT_H

#include <limits.h>
#include <sys/types.h>

#include "base/compiler.h"

struct da_output {
    const char *variable; /* the setting that named it */
    char path[PATH_MAX];
    int descriptor;
    bool stream; /* a pipe, a device or the program's stderr */
    dev_t device;
    ino_t inode;
    off_t size;
};

/*
 * Replaces a file that an earlier launch left. If another process is writing the file, or has
 * written it since this launch began, takes NAME.PID.EXTENSION and says so. A relative `pattern`
 * starts from `folder`, which may be NULL. False after one warning.
 */
bool da_output_open(struct da_output *output, const char *variable, const char *pattern,
                    const char *folder);

/* Appends whole lines. False after one warning; the file then ends with a whole line. */
bool da_output_write(struct da_output *output, const char *lines, size_t size);

/* Leaves the descriptor alone if the program has taken its number. */
void da_output_close(struct da_output *output);

/* File operations on a program's thread must leave no mark on it. */
struct da_intrusion {
    int error;
    int cancel_state;
};

struct da_intrusion da_intrusion_begin(void);
void da_intrusion_end(struct da_intrusion intrusion);

#endif
