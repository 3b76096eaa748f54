/* `devalloc report`: gathers the data, and writes it into the page. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/message.h"
#include "cli/playback/comparison.h"
#include "cli/report/chart_data.h"
#include "cli/report/inputs.h"
#include "cli/report/profile.h"
#include "cli/report/snapshot_holders.h"
#include "cli/report/statistics.h"
#include "cli/run/watcher.h"

#define DEFAULT_OUTPUT "report.html"
#define DATA_MARK "@DATA@"

enum {
    OUTPUT = DA_COMPARISON_OPTIONS
};

/* page/report.html with its style and scripts, from page/embed.py. */
extern const char da_page[];

/* In JSON a '<' can only be inside a string, and escaped it cannot end the script element. */
static int write_json_text(const char *text, size_t size, void *file)
{
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '<')
            fputs("\\u003c", file);
        else
            fputc(text[i], file);
    }
    return 0;
}

static void write_page(FILE *file, const json_t *data)
{
    const char *mark = strstr(da_page, DATA_MARK);
    fwrite(da_page, 1, (size_t)(mark - da_page), file);
    json_dump_callback(data, write_json_text, file, JSON_COMPACT);
    fputs(mark + strlen(DATA_MARK), file);
}

static bool save_page(const char *path, const json_t *data)
{
    if (strcmp(path, "-") == 0) {
        write_page(stdout, data);
        return true;
    }
    FILE *file = fopen(path, "w");
    if (file) {
        write_page(file, data);
        bool failed = ferror(file);
        if (fclose(file) == 0 && !failed) {
            da_message("wrote %.900s", path);
            return true;
        }
    }
    da_message("cannot write %.600s: %s", path, strerror(errno));
    return false;
}

static bool is_same_file(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return stat(first, &a) == 0 && stat(second, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

/* Returns an exit status. */
static int read_inputs(struct da_inputs *inputs, char *const *paths, const char *output)
{
    int status = EXIT_SUCCESS;
    for (char *const *path = paths; *path && status == EXIT_SUCCESS; path++) {
        if (is_same_file(*path, output))
            return da_usage_error(&da_report_command, "the page would overwrite %.200s", *path);
        status = da_inputs_add(inputs, *path);
    }
    return status;
}

static bool add_trace(json_t *data, struct da_comparison *comparison, struct da_file *trace)
{
    static struct da_stacks stacks;
    comparison->stacks = &stacks;
    bool sound = da_comparison_run(comparison, trace);
    if (sound) {
        json_object_set_new(data, "replay", da_comparison_json(comparison));
        json_object_set_new(data, "holders", da_snapshot_holders_json(&comparison->trace));
        json_object_set_new(data, "charts", da_chart_data_json(comparison));
        da_comparison_destroy(comparison);
    }
    da_stacks_clear(&stacks);
    return sound;
}

static bool make_page(const struct da_inputs *inputs, struct da_comparison *comparison,
                      const char *output)
{
    json_t *ranks = inputs->rank_count ? da_ranks_json(inputs->ranks, inputs->rank_count) : NULL;
    json_t *data = json_pack("{s:s, s:o*, s:O*}", "version", DEVALLOC_VERSION, "ranks", ranks,
                             "profile", da_profile_finish(inputs->profile));
    bool done =
        (!inputs->trace || add_trace(data, comparison, inputs->trace)) && save_page(output, data);
    json_decref(data);
    return done;
}

static int report(struct da_arguments *arguments)
{
    static struct da_comparison comparison;
    const char *output = arguments->options[OUTPUT] ? arguments->options[OUTPUT] : DEFAULT_OUTPUT;
    if (!arguments->operand_count)
        return da_usage_error(&da_report_command,
                              "report takes a trace, profiles or statistics files");
    if (!da_comparison_prepare(&comparison, &da_report_command, arguments))
        return DA_EXIT_USAGE;
    da_await_watchers();
    struct da_inputs inputs = {.command = &da_report_command};
    int status = read_inputs(&inputs, arguments->operands, output);
    if (status == EXIT_SUCCESS && !make_page(&inputs, &comparison, output))
        status = EXIT_FAILURE;
    da_inputs_destroy(&inputs);
    return status;
}

const struct da_command da_report_command = {
    .name = "report",
    .usage = "[OPTION...] FILE...",
    .summary = "make a web page of a trace, a profile, or many ranks' statistics",
    .details = "Makes one self-contained HTML page. For a trace or a PyTorch memory snapshot it "
               "shows memory over time, a map of addresses, the sizes asked for, the strategies "
               "side by side and the blocks never freed. For a file from DEVALLOC_PROFILE it shows "
               "a flame graph, and for JSON statistics files their sum and the outliers.",
    .options = {DA_COMPARISON_OPTION_ENTRIES, [OUTPUT] = {"output", 'o', "PATH",
                                                          "the page to write (" DEFAULT_OUTPUT
                                                          "); - is standard output"}},
    .settings = da_replay_settings,
    .main = report,
};
