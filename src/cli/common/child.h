/* Running another program to its end, with its output kept. */
#pragma once

#include <stdbool.h>

struct da_child {
    int status; /* as from waitpid() */
    bool timed_out;
    double seconds;
    char *output; /* the ends of its stdout and stderr, as text */
    char *errors;
    unsigned long long output_hash; /* of all its stdout */
};

/*
 * `become` runs in a new process and process group, and must end in an exec. Its stdin is ours,
 * from the start, if that is a file, and otherwise empty. It is killed after `seconds`, unless that
 * is 0, and when we are interrupted.
 */
struct da_child da_child_run(void (*become)(const void *plan), const void *plan, int seconds);
void da_child_release(struct da_child *child);

/* "exit status 3", a signal's name, or that it hung. The caller frees it. */
char *da_child_fate(const struct da_child *child);

/* Whether Ctrl-C, or another request to stop, has come since the first child. */
bool da_is_interrupted(void);
