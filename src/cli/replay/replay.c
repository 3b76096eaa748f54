#include <inttypes.h>
#include <stdlib.h>

#include "base/message.h"
#include "cli/common/counters.h"
#include "cli/common/playback/comparison.h"

enum {
    JSON = DA_COMPARISON_OPTIONS
};

static void print_summary(const struct da_comparison *comparison)
{
    const struct da_recording *recording = &comparison->recording;
    const struct da_result *result = comparison->best ? comparison->best : comparison->results;
    unsigned devices = 0;
    for (uint32_t i = 0; i < recording->arenas; i++)
        devices += result->arenas[i].used;
    printf("%" PRIu64 " event%s on %u device%s; peak live %s; %" PRIu64 " block%s never freed\n\n",
           recording->events, da_plural(recording->events), devices, da_plural(devices),
           da_size_text(result->total.peak_live_bytes).text, result->total.live_blocks,
           da_plural(result->total.live_blocks));
}

static void print_results(const struct da_comparison *comparison)
{
    printf("%-18s %12s %14s %13s %11s\n", "strategy", "peak held", "fragmentation", "driver calls",
           "time");
    for (size_t i = 0; i < comparison->result_count; i++) {
        const struct da_result *result = &comparison->results[i];
        const struct da_counters *total = &result->total;
        printf("%-18s %12s %13.1f%% %13" PRIu64 " %8.2f ms", result->strategy,
               da_size_text(total->peak_held_bytes).text, 100 * da_fragmentation(total),
               total->driver_allocations + total->driver_frees, 1000 * result->seconds);
        if (result->unserved)
            printf("  %" PRIu64 " not served", result->unserved);
        printf("\n");
    }
    printf("\nTime is this replay's, on the host: driver calls cost nothing here.\n");
}

static void print_advice(const struct da_comparison *comparison)
{
    char *growing = da_growing_advice(comparison);
    char *fixed = da_fixed_advice(comparison);
    if (growing)
        printf("\nRecommended:\n  %s\n", growing);
    else if (comparison->results->unserved)
        printf("\nNothing to recommend: no arena served every allocation. Allow more memory.\n");
    else if (!comparison->results->total.allocations)
        printf("\nNothing to recommend: the trace has no allocation.\n");
    if (fixed)
        printf("The smallest fixed arena that served this trace, to within %s:\n  %s\n",
               da_size_text(comparison->fixed_arena.step).text, fixed);
    else if (growing)
        printf("No fixed arena served this trace within the memory allowed.\n");
    free(growing);
    free(fixed);
}

static int replay(struct da_arguments *arguments)
{
    static struct da_comparison comparison;
    if (arguments->operand_count != 1)
        return da_usage_error(&da_replay_command, "replay takes one trace");
    if (!da_comparison_prepare(&comparison, &da_replay_command, arguments))
        return DA_EXIT_USAGE;
    if (!da_comparison_run(&comparison, arguments->operands[0]))
        return EXIT_FAILURE;
    if (arguments->options[JSON]) {
        json_t *json = da_comparison_json(&comparison);
        json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
        printf("\n");
        json_decref(json);
    } else {
        print_summary(&comparison);
        print_results(&comparison);
        print_advice(&comparison);
    }
    da_comparison_destroy(&comparison);
    return EXIT_SUCCESS;
}

const struct da_command da_replay_command = {
    .name = "replay",
    .usage = "[OPTION...] TRACE",
    .summary = "compare the strategies on a trace, and recommend settings",
    .details = "Plays a trace from DEVALLOC_TRACE or RMM's logging through devalloc's own arena, "
               "with no GPU, and ends with the settings that suit it. A TRACE of - is standard "
               "input.",
    .options = {DA_COMPARISON_OPTION_ENTRIES, [JSON] = {"json", 0, NULL, "print JSON"}},
    .settings = da_replay_settings,
    .main = replay,
};
