/* The files of one report: at most one trace, and any number of statistics and profiles. */
#pragma once

#include "cli/common/command.h"
#include "cli/report/statistics.h"

/* Start one zeroed. It must not move. */
struct da_inputs {
    struct da_frame_table table;
    struct da_profiles profiles;
    struct da_profiles statistics;
    struct da_statistics *ranks; /* the counters behind each of `statistics` */
    size_t rank_capacity;
    struct da_file *trace;     /* open and unread, or NULL */
    struct da_profiles traced; /* that trace's, for the caller to add */
    size_t idle_files;         /* that were left out */
};

/*
 * Reads the files up to a NULL. Those of launchers, which allocate nothing, are left out. Returns
 * an exit status, after a message if it is a failure.
 */
int da_inputs_read(struct da_inputs *inputs, const char *const *paths);
void da_inputs_destroy(struct da_inputs *inputs);
