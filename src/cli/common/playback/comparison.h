/* A trace under each strategy, and the settings to recommend for it. */
#ifndef DEVALLOC_CLI_COMPARISON_H
#define DEVALLOC_CLI_COMPARISON_H

#include <jansson.h>

#include "cli/common/command.h"
#include "cli/common/playback/fixed_arena.h"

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
        "the memory of each device, such as 80G; vmm and sizes in % need it"}

/* The settings that change what an arena does with a trace. */
extern const char *const da_replay_settings[];

struct da_comparison {
    struct da_settings settings;
    bool all_strategies;
    uint64_t device_bytes;

    struct da_recording recording;
    struct da_result *results;
    size_t result_count;
    const struct da_result *best;      /* NULL if no arena served it, or it has no allocation */
    struct da_fixed_arena fixed_arena; /* under the best strategy */
};

/* Takes the options. False after a usage error. */
bool da_comparison_prepare(struct da_comparison *comparison, const struct da_command *command,
                           const struct da_arguments *arguments);

/* False after an error in the trace; there is then nothing to destroy. */
bool da_comparison_run(struct da_comparison *comparison, const char *path);
void da_comparison_destroy(struct da_comparison *comparison);

/* What `devalloc replay --json` prints. */
json_t *da_comparison_json(const struct da_comparison *comparison);

/* The recommendations as variables to paste. The caller frees them; NULL if there is none. */
char *da_growing_advice(const struct da_comparison *comparison);
char *da_fixed_advice(const struct da_comparison *comparison);

#endif
