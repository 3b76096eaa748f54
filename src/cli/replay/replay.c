/* `devalloc replay`: its tables and its advice. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/message.h"
#include "cli/common/json.h"
#include "cli/playback/comparison.h"
#include "cli/run/watcher.h"
#include "stats/fields.h"

enum {
    JSON = DA_COMPARISON_OPTIONS
};

#define PYTORCH_ROW "PyTorch (recorded)"

static unsigned count_devices(const struct da_comparison *comparison)
{
    bool used[DA_MOST_DEVICES] = {0};
    unsigned count = 0;
    for (uint32_t i = 0; i < comparison->trace.arenas; i++) {
        count += comparison->results->arenas[i].used && !used[da_device_of(i)];
        used[da_device_of(i)] |= comparison->results->arenas[i].used;
    }
    return count;
}

static void print_live(const struct da_counters *total)
{
    printf("peak live %s; %" PRIu64 " block%s never freed\n",
           da_size_text(total->peak_live_bytes).text, total->live_blocks,
           da_plural(total->live_blocks));
}

static void print_summary(const struct da_comparison *comparison)
{
    const struct da_stored_trace *trace = &comparison->trace;
    unsigned devices = count_devices(comparison);
    uint64_t earlier = trace->status.earlier_blocks;
    printf("%" PRIu64 " event%s on %u device%s; ", trace->events, da_plural(trace->events), devices,
           da_plural(devices));
    print_live(&da_leading_result(comparison)->total);
    if (earlier)
        printf("The replay starts with the %" PRIu64 " block%s from before PyTorch's recording.\n",
               earlier, da_plural(earlier));
}

/* The heading and a row leave their line open. */
static void print_heading(void)
{
    printf("\n%-18s %12s %14s %13s", "strategy", "peak held", "fragmentation", "driver calls");
}

static void print_row(const char *strategy, const struct da_counters *total)
{
    printf("%-18s %12s %13.1f%% %13" PRIu64, strategy, da_size_text(total->peak_held_bytes).text,
           100 * da_fragmentation(total), total->driver_allocations + total->driver_frees);
}

static void print_pytorch_row(const struct da_comparison *comparison)
{
    struct da_counters total = da_pytorch_total(comparison);
    if (total.peak_held_bytes < da_leading_result(comparison)->total.peak_live_bytes) {
        printf("%-18s not known: the snapshot shows less reserved than live\n", PYTORCH_ROW);
        return;
    }
    printf("%-18s %12s", PYTORCH_ROW, da_size_text(total.peak_held_bytes).text);
    if (total.peak_live_bytes)
        printf(" %13.1f%%", 100 * da_fragmentation(&total));
    printf("\n");
}

static void print_results(const struct da_comparison *comparison)
{
    print_heading();
    printf("\n");
    for (size_t i = 0; i < comparison->result_count; i++) {
        const struct da_result *result = &comparison->results[i];
        print_row(result->strategy, &result->total);

        if (result->unserved)
            printf("  %" PRIu64 " not served", result->unserved);
        printf("\n");
    }
    if (comparison->trace.status.is_snapshot)
        print_pytorch_row(comparison);
}

static void print_snapshot_devices(const struct da_comparison *comparison)
{
    const struct da_result *result = da_leading_result(comparison);
    printf("\n%-6s %12s %18s %18s\n", "device", "peak live", result->strategy, PYTORCH_ROW);
    for (uint32_t i = 0; i < comparison->trace.arenas; i++) {
        const struct da_counters *counters = &result->arenas[i].counters;
        if (result->arenas[i].used && da_kind_of(i) == DA_KIND_DEVICE)
            printf("%-6" PRIu32 " %12s %18s %18s\n", da_device_of(i),
                   da_size_text(counters->peak_live_bytes).text,
                   da_size_text(counters->peak_held_bytes).text,
                   da_size_text(comparison->trace.status.peak_reserved[da_device_of(i)]).text);
    }
}

static void print_kind(const struct da_comparison *comparison, enum da_kind kind)
{
    struct da_counters total = da_kind_total(comparison, da_leading_result(comparison), kind);
    printf("\nApart from that, %s memory: ", da_kind_name(kind));
    print_live(&total);
    print_heading();
    printf("\n");
    for (size_t i = 0; i < comparison->result_count; i++) {
        total = da_kind_total(comparison, &comparison->results[i], kind);
        print_row(comparison->results[i].strategy, &total);
        printf("\n");
    }
}

static void print_advice(const struct da_comparison *comparison)
{
    if (da_pytorch_held_least(comparison)) {
        printf("\nThere is nothing to gain: PyTorch itself held less than any strategy.\n");
        return;
    }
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
    else if (growing && comparison->best->total.allocations)
        printf("No fixed arena served this trace within the memory allowed.\n");
    free(growing);
    free(fixed);
}

static void print_text(const struct da_comparison *comparison)
{
    print_summary(comparison);
    print_results(comparison);
    if (comparison->trace.status.is_snapshot && count_devices(comparison) > 1)
        print_snapshot_devices(comparison);
    for (enum da_kind kind = DA_KIND_DEVICE + 1; kind < DA_POOLED_KINDS; kind++)
        if (da_has_kind(comparison, kind))
            print_kind(comparison, kind);
    print_advice(comparison);
}

static int replay(struct da_arguments *arguments)
{
    static struct da_comparison comparison;
    if (arguments->operand_count != 1)
        return da_usage_error(&da_replay_command, "replay takes one trace");
    if (!da_comparison_prepare(&comparison, &da_replay_command, arguments))
        return DA_EXIT_USAGE;
    da_await_watchers();
    struct da_file *trace = da_file_open(arguments->operands[0]);
    bool played = trace && da_comparison_run(&comparison, trace);
    if (played) {
        if (arguments->options[JSON])
            da_json_print(da_comparison_json(&comparison));
        else
            print_text(&comparison);
        da_comparison_destroy(&comparison);
    }
    da_file_close(trace);
    return played ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct da_command da_replay_command = {
    .name = "replay",
    .usage = "[OPTION...] TRACE",
    .summary = "compare the strategies on a trace, and recommend settings",
    .details = "Plays a trace from DEVALLOC_TRACE or RMM's logging, or a PyTorch memory snapshot, "
               "through devalloc's own arena, with no GPU, and ends with the settings that suit "
               "it. A TRACE of - is standard input.",
    .options = {DA_COMPARISON_OPTION_ENTRIES, [JSON] = {"json", 0, NULL, "print JSON"}},
    .settings = da_replay_settings,
    .main = replay,
};
