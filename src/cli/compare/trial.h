/*
 * The parts of `devalloc compare`. A trial runs a program in several ways: without devalloc, with
 * the user's settings, and with further flags.
 */
#pragma once

#include "cli/common/child.h"
#include "cli/common/command.h"

/* Without devalloc, the user's settings, four suggestions, and two combinations of them. */
#define DA_MOST_WAYS 8
/* With fewer runs of each way, no order of their times passes da_is_clearly_faster(). */
#define DA_LEAST_RUNS 4

/* The sums over all the processes of one run. */
struct da_counts {
    uint64_t calls; /* the program's own allocations and frees */
    uint64_t driver_calls;
    uint64_t failures;
    uint64_t peak_live;
    uint64_t peak_held;
    uint64_t unpooled[DA_KINDS];
    uint64_t device_frees;
    uint64_t region_frees; /* of device memory that the arenas gave back to the driver */
    uint64_t memory_calls; /* that more overhead or keeping would save */
    bool has_waited;
    bool simulated;
    bool intercepted;
};

struct da_result {
    uint64_t hash; /* of the file that the first run wrote */
    bool varies;   /* a later run wrote something else, or a run did not write it */
};

/* The pieces of output that every run printed, as sorted hashes. */
struct da_steady {
    uint64_t *hashes;
    size_t count;
};

/* What all the runs of one way have in common. */
struct da_evidence {
    size_t runs;
    struct da_steady lines; /* blank ones apart */
    struct da_steady words;
    size_t least_printed; /* the fewest lines of any run, and the most */
    size_t most_printed;
    struct da_result *results; /* one for each --result */
};

struct da_way {
    char *flags; /* for `devalloc run`, after the user's; NULL for the way without devalloc */
    bool can_change_results;
    double *seconds; /* sorted; the warm-up's, until there is a later run */
    size_t runs;
    size_t rounds;           /* its runs and its warm-up */
    char *failure;           /* how the run ended that did not succeed, or NULL */
    char *errors;            /* the end of that run's stderr */
    struct da_counts counts; /* of the last run */
    uint64_t most_failures;  /* allocations that ran out of memory, in the worst run */
    struct da_evidence evidence;
};

struct da_trial {
    const struct da_arguments *arguments;
    const char **result_paths;
    size_t result_count;
    bool simulate;
    size_t runs;                      /* of each way, after its warm-up */
    double timeout;                   /* 0 until it is known */
    char *folder;                     /* for the statistics */
    FILE *sample;                     /* the stdout of the last run without devalloc */
    struct da_way ways[DA_MOST_WAYS]; /* the first is without devalloc, the second has no flags */
    size_t count;
};

/* ways.c. Adds up the statistics in the folder, and removes them. */
struct da_counts da_take_counts(const char *folder);
/* Takes over `flags`. */
void da_add_way(struct da_trial *trial, char *flags);
/* Whether some way with devalloc has not failed. */
bool da_is_any_way_left(const struct da_trial *trial);
/* Adds a way for each setting that the counts of the second way suggest. */
void da_suggest_ways(struct da_trial *trial);
/* Adds ways that combine the suggestions that have run successfully. */
void da_combine_ways(struct da_trial *trial);

/* input.c. A descriptor that gives one run our whole stdin, or DA_NO_INPUT. */
int da_stdin_open(void);
/* Call it after each run. False, after a message, if the run did not get all that it read. */
bool da_stdin_close(int input);

/* evidence.c. Call it before each run, to tell later which result files the run wrote. */
void da_mark_results(const struct da_trial *trial);
/* Adds a successful run. Returns a result file that it did not write, or NULL. */
const char *da_evidence_add(struct da_evidence *evidence, const struct da_trial *trial,
                            FILE *output);
/* How a way's results differ from those without devalloc, or NULL. The caller frees it. */
char *da_difference(const struct da_trial *trial, const struct da_way *way);
/* Whether the runs without devalloc agree on something that would show a wrong result. */
bool da_can_check(const struct da_trial *trial);

/* times.c */
void da_add_time(struct da_way *way, double seconds);
double da_median(const struct da_way *way);
bool da_is_clearly_faster(const struct da_way *way, const struct da_way *other);
/* Whether a way's median is much lower, but the runs overlap too much to be sure of it. */
bool da_may_be_faster(const struct da_way *way, const struct da_way *other);

/* verdict.c */
void da_trial_print(const struct da_trial *trial);
void da_trial_print_json(const struct da_trial *trial);
