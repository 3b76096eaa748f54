/* The parts of `devalloc compare`: its ways to run the program, and what is made of their times. */
#pragma once

#include "cli/common/command.h"

/* Without devalloc, the defaults, three suggestions, and those together. */
#define DA_MOST_WAYS 6

struct da_way {
    char *flags; /* for `devalloc run`, after the user's; NULL for the way without devalloc */
    double *seconds;
    size_t runs;
    char *failure;       /* how a run ended that did not succeed, or NULL */
    bool output_differs; /* from that of the first run without devalloc */
    uint64_t driver_calls;
    uint64_t peak_bytes;
};

struct da_trial {
    const struct da_arguments *arguments;
    bool simulate;
    bool simulated; /* the statistics say so, whoever asked for it */
    bool intercepted;
    struct da_way ways[DA_MOST_WAYS]; /* the first is without devalloc */
    size_t count;
};

/* verdict.c. Both leave out ways that have no run, and sort each way's times. */
void da_trial_print(struct da_trial *trial);
void da_trial_print_json(struct da_trial *trial);
