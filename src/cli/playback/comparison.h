/* A trace under each strategy, and the settings to recommend for it. */
#pragma once

#include <jansson.h>
#include <stdatomic.h>

#include "cli/common/command.h"
#include "cli/playback/fixed_arena.h"

/* Every command that replays has these as its first options. */
enum {
    DA_STRATEGY_OPTION,
    DA_DEVICE_SIZE_OPTION,
    DA_COMPARISON_OPTIONS
};

#define DA_COMPARISON_OPTION_ENTRIES                                                               \
    [DA_STRATEGY_OPTION] = {"strategy", 0, "NAME", "one strategy, or all (the default)"},          \
    [DA_DEVICE_SIZE_OPTION] = {                                                                    \
        "device-size", 0, "SIZE",                                                                  \
        "the memory of each device, such as 80G; vmm and most sizes in % need it"}

/* The settings that change what an arena does with a trace. */
extern const char *const da_replay_settings[];

struct da_comparison {
    struct da_settings settings;
    bool all_strategies;
    uint64_t device_bytes;
    struct da_stacks *stacks; /* set it before the run to get a snapshot's call stacks */

    struct da_stored_trace trace;
    struct da_result *results;
    size_t result_count;
    atomic_size_t results_taken;       /* by the threads that play them */
    const struct da_result *best;      /* NULL if no arena served it, or it has no allocation */
    struct da_fixed_arena fixed_arena; /* under the best strategy */
};

/* Takes the options. False after a usage error. */
bool da_comparison_prepare(struct da_comparison *comparison, const struct da_command *command,
                           const struct da_arguments *arguments);

/* `trace` outlasts the comparison. False after an error in it, with nothing to destroy. */
bool da_comparison_run(struct da_comparison *comparison, struct da_file *trace);
void da_comparison_destroy(struct da_comparison *comparison);

/* The recommended result, or else the first. */
const struct da_result *da_leading_result(const struct da_comparison *comparison);

/* A result's counters for one kind of memory, summed over devices. */
struct da_counters da_kind_total(const struct da_comparison *comparison,
                                 const struct da_result *result, enum da_kind kind);

/* Whether the trace has an event of that kind. */
bool da_has_kind(const struct da_comparison *comparison, enum da_kind kind);

/*
 * For a snapshot: the peak that PyTorch reserved as `peak_held_bytes`, summed over devices as a
 * result's is, and the peak live bytes, or 0 if the replay or the segments fall short of them.
 */
struct da_counters da_pytorch_total(const struct da_comparison *comparison);
/* Whether it is a snapshot, and PyTorch held less than every arena. */
bool da_pytorch_held_least(const struct da_comparison *comparison);

/* The recommendations, as variables to paste. The caller frees each; NULL for none. */
char *da_growing_advice(const struct da_comparison *comparison);
char *da_fixed_advice(const struct da_comparison *comparison);

/* What `devalloc replay --json` prints, which the report's page also holds. */
json_t *da_comparison_json(const struct da_comparison *comparison);
