/* `devalloc report`: reads the files, holds them to the limits, and makes the page or the text. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/message.h"
#include "cli/playback/comparison.h"
#include "cli/report/chart_data.h"
#include "cli/report/gate.h"
#include "cli/report/inputs.h"
#include "cli/report/sections.h"
#include "cli/run/watcher.h"

#define DEFAULT_OUTPUT "report.html"
#define ROWS_IN_TEXT 5
#define ROWS_IN_PAGE 20

enum {
    OUTPUT = DA_COMPARISON_OPTIONS,
    TEXT,
    BASE,
    FIRST_LIMIT /* one for each figure */
};

struct report {
    const char *page; /* its path; NULL for text */
    size_t most_rows;
    struct da_limit limits[DA_LIMITS];
    struct da_comparison comparison;
    struct da_stacks stacks;
    struct da_inputs inputs;
    struct da_inputs earlier;
    const struct da_profile *base; /* NULL for none */
    json_t *data;                  /* the page's */
    json_t *excesses;              /* a sentence for each limit that a process is past */
};

static bool is_same_file(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return stat(first, &a) == 0 && stat(second, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

/* False after a usage error. */
static bool take_options(struct report *report, const struct da_arguments *arguments)
{
    const char *const *options = arguments->options;
    if (!arguments->operand_count)
        return !da_usage_error(&da_report_command,
                               "report takes a trace, profiles or statistics files");
    if (options[TEXT] && options[OUTPUT])
        return !da_usage_error(
            &da_report_command,
            "--text prints to standard output, in place of the page that -o names");
    if (arguments->value_counts[BASE] > 1)
        return !da_usage_error(&da_report_command,
                               "--base takes one file; if ranks differ, make a report for each");
    report->page = options[TEXT] ? NULL : options[OUTPUT] ? options[OUTPUT] : DEFAULT_OUTPUT;
    report->most_rows = report->page ? ROWS_IN_PAGE : ROWS_IN_TEXT;
    for (int i = 0; report->page && i <= arguments->operand_count; i++) {
        const char *path = i < arguments->operand_count ? arguments->operands[i] : options[BASE];
        if (path && is_same_file(path, report->page))
            return !da_usage_error(&da_report_command, "the page would overwrite %.200s", path);
    }
    for (enum da_figure figure = 0; figure < DA_LIMITS; figure++) {
        struct da_limit *limit = &report->limits[figure];
        limit->flag = da_report_command.options[FIRST_LIMIT + figure].flag;
        limit->text = options[FIRST_LIMIT + figure];
        if (limit->text && !da_limit_parse(limit, figure, options[BASE]))
            return false;
    }
    return da_comparison_prepare(&report->comparison, &da_report_command, arguments);
}

/* The base has a table of frames of its own, since its files may lie in another folder. */
static bool read_base(struct report *report, const char *path)
{
    struct da_inputs *earlier = &report->earlier;
    if (da_inputs_read(earlier, (const char *[]){path, NULL}) != EXIT_SUCCESS)
        return false;
    report->base = earlier->profiles.count ? earlier->profiles.each : earlier->statistics.each;
    return report->base ||
           da_file_message(earlier->trace, 0, "--base takes a profile or JSON statistics");
}

/* The text needs only the trace's blocks, and the page a replay too. */
static bool read_trace(struct report *report)
{
    struct da_inputs *inputs = &report->inputs;
    struct da_comparison *comparison = &report->comparison;
    comparison->stacks = &report->stacks;
    if (report->page && !da_comparison_run(comparison, inputs->trace))
        return false;
    if (!report->page)
        da_stored_trace_start(&comparison->trace, inputs->trace, &report->stacks);
    bool sound = report->page || da_stored_trace_finish(&comparison->trace);
    struct da_profile *profile =
        da_profiles_add(&inputs->traced, &inputs->table, inputs->trace->name);
    profile->source = DA_FROM_TRACE;
    if (sound && (!report->page || comparison->trace.status.is_snapshot))
        da_profile_read_trace(profile, &comparison->trace);
    if (report->page) {
        json_object_set_new(report->data, "replay", da_comparison_json(comparison));
        json_object_set_new(report->data, "charts", da_chart_data_json(comparison));
    }
    da_comparison_destroy(comparison);
    return sound;
}

static bool apply_limits_to(struct report *report, const struct da_profiles *profiles)
{
    for (size_t i = 0; i < profiles->count; i++)
        for (enum da_figure figure = 0; figure < DA_LIMITS; figure++)
            if (report->limits[figure].text &&
                !da_limit_apply(&report->limits[figure], figure, &profiles->each[i], report->base,
                                report->excesses))
                return false;
    return true;
}

static bool apply_limits(struct report *report)
{
    return apply_limits_to(report, &report->inputs.profiles) &&
           apply_limits_to(report, &report->inputs.statistics) &&
           apply_limits_to(report, &report->inputs.traced);
}

static json_t *limits_section(const struct report *report)
{
    size_t count = json_array_size(report->excesses);
    if (!report->limits[0].text && !report->limits[1].text && !report->limits[2].text)
        return NULL;
    json_t *summary = count ? da_phrase("%zu exceeded", count) : json_string("none exceeded");
    json_t *section = da_section(count ? "exceeded" : "limits", "Limits", summary, json_array());
    for (size_t i = 0; i < da_min(count, ROWS_IN_PAGE); i++)
        da_section_add_text(section, json_array(),
                            json_incref(json_array_get(report->excesses, i)));
    da_section_count_rest(section, count, ROWS_IN_PAGE);
    return section;
}

/* The files that say the most about lines. */
static const struct da_profiles *leading(const struct da_inputs *inputs)
{
    return inputs->profiles.count ? &inputs->profiles
           : inputs->traced.count &&
                   (inputs->traced.each->source == DA_FROM_SNAPSHOT || !inputs->statistics.count)
               ? &inputs->traced
               : &inputs->statistics;
}

/* Appends the sections that call for action. Jansson passes over those that are NULL. */
static json_t *with_alerts(json_t *sections, const struct report *report)
{
    const struct da_inputs *inputs = &report->inputs;
    json_t *failures = da_failures_section(&inputs->statistics, report->most_rows);
    json_array_append_new(
        sections, failures ? failures : da_failures_section(&inputs->profiles, report->most_rows));
    if (report->base)
        json_array_append_new(sections, da_changes_section(leading(&report->inputs), report->base,
                                                           2 * report->most_rows));
    json_array_append_new(sections, limits_section(report));
    return sections;
}

static json_t *first_notes(const struct da_inputs *inputs)
{
    size_t count = inputs->idle_files;
    return json_pack("[o*]", count
                                 ? da_phrase("Left out %zu file%s in which nothing was allocated.",
                                             count, da_plural(count))
                                 : NULL);
}

static void print_text(const struct report *report)
{
    const struct da_inputs *inputs = &report->inputs;
    const struct da_profiles *first = leading(inputs);
    json_t *notes = da_notes_json(first, first_notes(inputs));
    json_t *sections = json_array();
    da_add_line_sections(sections, first, report->most_rows);
    if (first->count > 1)
        json_array_append_new(sections, da_processes_section(first, 2 * report->most_rows));
    else if (first != &inputs->statistics)
        json_array_append_new(sections,
                              da_processes_section(&inputs->statistics, 2 * report->most_rows));
    if (inputs->traced.count && first != &inputs->traced)
        json_array_append_new(notes, da_phrase("%s is left out; give it alone, or make a page.",
                                               inputs->traced.each->name));
    da_print_text(notes, with_alerts(sections, report));
    json_decref(notes);
    json_decref(sections);
}

/* The stacks at the peak, with the notes, the charts and the sections that go with them. */
static json_t *view_json(const struct da_profiles *profiles, size_t most_rows)
{
    json_t *view = da_flame_json(profiles);
    json_t *sections = json_array();
    da_add_line_sections(sections, profiles, most_rows);
    json_object_set_new(view, "sections", sections);
    json_object_set_new(view, "notes", da_notes_json(profiles, json_array()));
    json_object_set_new(view, "charts", da_line_charts_json(profiles));
    return view;
}

static bool save_page(const struct report *report)
{
    const struct da_inputs *inputs = &report->inputs;
    json_object_set_new(report->data, "notes", first_notes(inputs));
    json_object_set_new(report->data, "alerts", with_alerts(json_array(), report));
    if (inputs->profiles.count)
        json_object_set_new(report->data, "profile",
                            view_json(&inputs->profiles, report->most_rows));
    if (inputs->traced.count && inputs->traced.each->source == DA_FROM_SNAPSHOT)
        json_object_set_new(
            report->data, "holders",
            json_pack("{s:o}", "peak", view_json(&inputs->traced, report->most_rows)));
    if (inputs->statistics.count)
        json_object_set_new(report->data, "ranks",
                            da_ranks_json(inputs->ranks, inputs->statistics.count));
    return da_save_page(report->page, report->data);
}

/* Returns an exit status. */
static int make_report(struct report *report, const struct da_arguments *arguments)
{
    const char *base = arguments->options[BASE];
    int status = da_inputs_read(&report->inputs, (const char *const *)arguments->operands);
    if (status != EXIT_SUCCESS)
        return status;
    if (!report->inputs.trace && da_amount_bytes(arguments->settings.budget, UINT32_MAX) &&
        !arguments->options[FIRST_LIMIT + DA_PEAK_BYTES])
        da_message("a budget applies only to the replay of a trace; --max-peak sets a limit");
    if ((base && !read_base(report, base)) || (report->inputs.trace && !read_trace(report)) ||
        !apply_limits(report) || (report->page && !save_page(report)))
        return EXIT_FAILURE;
    if (!report->page)
        print_text(report);
    size_t count = json_array_size(report->excesses);
    fflush(stdout);
    for (size_t i = 0; report->page && i < da_min(count, ROWS_IN_PAGE); i++)
        da_message("%.900s", json_string_value(json_array_get(report->excesses, i)));
    return count ? DA_EXIT_OVER_LIMIT : EXIT_SUCCESS;
}

static int report_main(struct da_arguments *arguments)
{
    static struct report report;
    if (!take_options(&report, arguments))
        return DA_EXIT_USAGE;
    da_await_watchers();
    report.data = json_pack("{s:s}", "version", DEVALLOC_VERSION);
    report.excesses = json_array();
    int status = make_report(&report, arguments);
    json_decref(report.data);
    json_decref(report.excesses);
    da_inputs_destroy(&report.inputs);
    da_inputs_destroy(&report.earlier);
    da_stacks_clear(&report.stacks);
    return status;
}

const struct da_command da_report_command = {
    .name = "report",
    .usage = "[OPTION...] FILE...",
    .summary = "show which lines hold memory and which keep growing, or check limits",
    .details = "Reads profiles from DEVALLOC_PROFILE, JSON statistics, and one trace or PyTorch "
               "memory snapshot, and makes one self-contained HTML page. It shows the lines that "
               "hold memory over time, those that are still growing, and those that call the "
               "driver most. For a trace it adds a map of addresses and the strategies side by "
               "side. A limit holds for each process, over all kinds of memory. With --base it "
               "may be a margin, such as +10% or +64M. Past a limit, the exit status is 3.",
    .options = {DA_COMPARISON_OPTION_ENTRIES,
                [OUTPUT] = {"output", 'o', "PATH",
                            "the page to write (" DEFAULT_OUTPUT "); - is standard output"},
                [TEXT] = {"text", 0, NULL, "print the report, in place of a page"},
                [BASE] = {"base", 0, "FILE",
                          "show what has changed since this earlier profile or statistics file"},
                [FIRST_LIMIT + DA_PEAK_BYTES] = {"max-peak", 0, "SIZE",
                                                 "a limit on the most that was live at once"},
                [FIRST_LIMIT + DA_UNFREED_BYTES] = {"max-leaked", 0, "SIZE",
                                                    "a limit on what was never freed"},
                [FIRST_LIMIT + DA_CALLS] = {"max-allocations", 0, "N",
                                            "a limit on the number of allocations"}},
    .settings = da_replay_settings,
    .main = report_main,
};
