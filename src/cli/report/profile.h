/* What one file says of one process's memory, stack by stack. Every format is read into this. */
#pragma once

#include "base/kind.h"
#include "cli/common/file.h"
#include "cli/report/frames.h"
#include "profile/history.h"

#define DA_DEEPEST_SHOWN_STACK 4096

enum da_figure {
    DA_PEAK_BYTES,
    DA_UNFREED_BYTES,
    DA_CALLS,
    DA_DRIVER_CALLS, /* the calls that reached the driver */
    DA_FIGURES
};

enum da_source {
    DA_FROM_FOLDED,
    DA_FROM_PPROF,
    DA_FROM_STATISTICS, /* each kind of memory stands in for a stack */
    DA_FROM_SNAPSHOT,
    DA_FROM_TRACE
};

struct da_profile_stack {
    const struct da_named_frame **frames; /* innermost first */
    size_t depth;
    const struct da_named_frame **own; /* see da_own_frames() */
    size_t own_count;
    enum da_kind kind;
    uint64_t figures[DA_FIGURES];
    struct da_levels *levels; /* NULL if it has no history */
};

/* Start one zeroed, with `table` set. */
struct da_profile {
    struct da_frame_table *table;
    const char *name; /* the file's */
    enum da_source source;
    bool has[DA_FIGURES];
    uint64_t totals[DA_FIGURES];

    bool has_rank;
    uint64_t rank;
    uint64_t written;   /* in seconds since 1970; 0 if it is not known */
    bool is_unfinished; /* the process had not ended, or was killed without a word */
    bool saw_nothing;   /* devalloc saw no call, and so cannot say that there was none */
    char *last_failure; /* may be NULL */
    const char *note;   /* what the reader had to leave out; may be NULL */

    struct da_profile_stack *stacks;
    size_t stack_count;
    size_t stack_capacity;
    struct da_interval columns[DA_MOST_COLUMNS];
    uint64_t lowest_totals[DA_MOST_COLUMNS]; /* the sum of the stacks' lowest levels */
    size_t column_count;                     /* 0 if it has no history */
};

/* Some profiles that are shown together. They share one table of frames. */
struct da_profiles {
    struct da_profile *each;
    size_t count;
    size_t capacity;
};

/* Adds an empty profile of a file. It lasts until the next is added. */
struct da_profile *da_profiles_add(struct da_profiles *profiles, struct da_frame_table *table,
                                   const char *name);
void da_profile_destroy(struct da_profile *profile);
void da_profiles_destroy(struct da_profiles *profiles);

/*
 * Copies the stack's frames, which have room for one even if there is none, chooses its own among
 * them, and takes over its levels.
 */
void da_profile_add(struct da_profile *profile, struct da_profile_stack stack);

/* A sum that stops at the largest number that JSON's readers take. */
static inline uint64_t da_add_figures(uint64_t a, uint64_t b)
{
    return da_min(da_min(a, INT64_MAX) + da_min(b, INT64_MAX), INT64_MAX);
}

/* Whether a line, without its end, is a stack and a number. */
bool da_is_folded_stack(const char *line, size_t length);
/* Whether a file that is still unread starts as devalloc's pprof files do. */
bool da_is_pprof(const struct da_input *input);
/* Whether it is some other program's, or one of devalloc's that has been unpacked or repacked. */
bool da_is_foreign_pprof(const struct da_file *file);

/* Each is false after a message. */
bool da_profile_read_folded(struct da_profile *profile, struct da_file *file);
bool da_profile_read_pprof(struct da_profile *profile, struct da_file *file);

struct da_stored_trace;

/* Adds up a trace's blocks by call stack. Only a snapshot has more than one. */
void da_profile_read_trace(struct da_profile *profile, struct da_stored_trace *trace);
