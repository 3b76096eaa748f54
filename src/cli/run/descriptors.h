/* The watcher must keep no descriptor open that somebody waits to see closed. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>

void da_replace_with_null(int descriptor);

/* Closes every descriptor after stderr, apart from the `count` in `kept`. */
void da_close_all_but(const int *kept, int count);

/*
 * Whether `descriptor` is a pipe, a socket or a terminal that a running process is not seen to
 * have. One that /proc hides from us counts as having let go, since a hang is worse than a lost
 * table.
 */
bool da_has_let_go(const struct ucred *process, int descriptor);
