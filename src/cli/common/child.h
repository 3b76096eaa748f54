/* Running another program to its end, with its output kept. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

#define DA_NO_INPUT (-1)

struct da_child {
    int status; /* as from waitpid() */
    double seconds;
    double timeout; /* the limit that it ran into, or 0 */
    FILE *output;   /* all its stdout, to be read from the start */
    char *errors;   /* the last lines of its stderr */
};

/*
 * `become` runs in a new process and process group, with `input` as its stdin, and must end in an
 * exec. The group is asked to stop after `timeout` seconds, unless that is 0, and when we are
 * interrupted. What is left of it ten seconds later, or at a second Ctrl-C, is killed.
 */
struct da_child da_child_run(void (*become)(const void *plan), const void *plan, int input,
                             double timeout);
void da_child_release(struct da_child *child);

/* A launcher may answer a request to stop with status 0, so a timeout counts by itself. */
static inline bool da_child_failed(const struct da_child *child)
{
    return child->status || child->timeout > 0;
}

/* "exit status 3", a signal's name, or that it hung. The caller frees it. */
char *da_child_fate(const struct da_child *child);

/* Whether Ctrl-C, or another request to stop, has come since the first child. */
bool da_is_interrupted(void);

/* As fork(), but the new process has none of our signal handlers. A failure ends the command. */
pid_t da_fork(void);
