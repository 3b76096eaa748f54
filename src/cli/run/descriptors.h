/* The watcher must keep no descriptor open that somebody waits to see closed. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

void da_replace_with_null(int descriptor);

/* Closes every descriptor after stderr, apart from the `count` in `kept`. */
void da_close_all_but(const int *kept, int count);

/* Whether `descriptor` is a pipe or a socket, and the process is seen not to have it any more. */
bool da_has_let_go_of_pipe(pid_t process, int descriptor);
