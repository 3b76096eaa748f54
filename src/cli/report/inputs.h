/* The files of one report: at most one trace, and any number of statistics and profiles. */
#pragma once

#include "cli/common/command.h"
#include "cli/report/statistics.h"

/* Start one zeroed, with `command` set. */
struct da_inputs {
    const struct da_command *command; /* whose help a usage error points to */
    struct da_file *trace;            /* open and unread, or NULL */
    json_t *profile;                  /* NULL if there is none */
    struct da_statistics *ranks;
    size_t rank_count;
    size_t rank_capacity;
};

/* Returns an exit status, after a message if it is a failure. */
int da_inputs_add(struct da_inputs *inputs, const char *path);
void da_inputs_destroy(struct da_inputs *inputs);
