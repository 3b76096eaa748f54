/* A watcher inherits the program's descriptors, and must keep none open that others wait on. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/*
 * Opens /dev/null on each standard descriptor that is closed, so that no file of ours is taken for
 * one.
 */
void da_fill_standard_descriptors(void);

void da_replace_with_null(int descriptor);

/*
 * Closes all but stderr, `kept`, and whatever is open on `path`, which may be /dev/fd/N. Stdout
 * stays too unless it is a pipe or a socket, so that it is still known and refused as a place to
 * write.
 */
void da_close_inherited(int kept, const char *path);

/* Whether `descriptor` is a pipe or a socket, and the process is seen not to have it any more. */
bool da_has_let_go_of_pipe(pid_t process, int descriptor);
