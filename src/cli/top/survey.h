/* What this user's processes hold, read from their shared statistics without their help. */
#pragma once

#include <sys/types.h>

#include "stats/reading.h"

/* One kind of memory on one device. */
struct da_memory_row {
    int device;
    struct da_gpu gpu;
    enum da_kind kind;
    uint64_t live_bytes;
    uint64_t held_bytes; /* what a pool has taken, and what is live outside one */
    uint64_t peak_live_bytes;
    uint64_t calls; /* allocations and frees */
    uint64_t calls_per_second;
};

struct da_surveyed {
    pid_t pid;
    int segment;
    char name[16];      /* any bytes */
    char command[1024]; /* any bytes: its words with spaces between, cut to fit */
    long rank;          /* or -1 */
    bool damaged;       /* its statistics are damaged or another version's, so usages are missing */
    struct da_memory_row *usages; /* by device, then kind */
    size_t usage_count;
    struct da_times times;
    struct da_device_reading *devices; /* by number */
    int device_count;
};

struct da_survey {
    uint64_t milliseconds;
    struct da_surveyed *processes; /* the largest holder first */
    size_t count;
};

/* Rates are since `earlier`, and 0 for a process that it does not have. */
struct da_survey da_survey_take(const struct da_survey *earlier);

void da_survey_release(struct da_survey *survey);

/* The process with this id, or NULL. */
const struct da_surveyed *da_survey_find(const struct da_survey *survey, pid_t pid);

/* Drops every process but these. */
void da_survey_keep(struct da_survey *survey, const pid_t *pids, size_t count);

/* The rest print a survey. No byte of a process's choosing is printed as it is. */

/* Draws over what the terminal shows, cut to its size. */
void da_survey_draw(const struct da_survey *survey);

/* Prints one whole table, in bytes. */
void da_survey_print(const struct da_survey *survey);

void da_survey_print_json(const struct da_survey *survey);
