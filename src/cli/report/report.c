#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/message.h"
#include "cli/report/chart_data.h"
#include "cli/report/ranks.h"

#define DEFAULT_OUTPUT "report.html"
#define DATA_MARK "@DATA@"

enum {
    OUTPUT = DA_COMPARISON_OPTIONS
};

/* page/report.html with its style and scripts, from page/embed.py. */
extern const char da_page[];

struct inputs {
    const char *trace;
    char **statistics;
    size_t statistics_count;
};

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

/* Moves the statistics files to the front of `paths`. Returns an exit status. */
static int sort_inputs(struct inputs *inputs, char **paths, const char *output)
{
    *inputs = (struct inputs){.statistics = paths};
    for (char **path = paths; *path; path++) {
        struct stat about;
        if (strcmp(*path, "-") != 0 && stat(*path, &about) != 0) {
            da_message("%.600s: %s", *path, strerror(errno));
            return EXIT_FAILURE;
        }
        if (is_same_file(*path, output))
            return da_usage_error(&da_report_command, "the page would overwrite %.200s", *path);
        if (da_is_statistics_file(*path))
            paths[inputs->statistics_count++] = *path;
        else if (!inputs->trace)
            inputs->trace = *path;
        else
            return da_usage_error(&da_report_command,
                                  "a page shows one trace, and neither %.200s nor %.200s is a "
                                  "statistics file",
                                  inputs->trace, *path);
    }
    return EXIT_SUCCESS;
}

static bool add_ranks(json_t *data, const struct inputs *inputs)
{
    return !inputs->statistics_count ||
           json_object_set_new(data, "ranks",
                               da_ranks_json(inputs->statistics, inputs->statistics_count)) == 0;
}

static bool add_trace(json_t *data, struct da_comparison *comparison, const char *path)
{
    if (!da_comparison_run(comparison, path))
        return false;
    json_object_set_new(data, "replay", da_comparison_json(comparison));
    json_object_set_new(data, "charts", da_chart_data_json(comparison));
    da_comparison_destroy(comparison);
    return true;
}

static int report(struct da_arguments *arguments)
{
    static struct da_comparison comparison;
    const char *output = arguments->options[OUTPUT] ? arguments->options[OUTPUT] : DEFAULT_OUTPUT;
    if (!arguments->operand_count)
        return da_usage_error(&da_report_command, "report takes a trace or statistics files");
    if (!da_comparison_prepare(&comparison, &da_report_command, arguments))
        return DA_EXIT_USAGE;
    struct inputs inputs;
    int status = sort_inputs(&inputs, arguments->operands, output);
    if (status != EXIT_SUCCESS)
        return status;

    json_t *data = json_pack("{s:s}", "version", DEVALLOC_VERSION);
    bool done = add_ranks(data, &inputs) &&
                (!inputs.trace || add_trace(data, &comparison, inputs.trace)) &&
                save_page(output, data);
    json_decref(data);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct da_command da_report_command = {
    .name = "report",
    .usage = "[OPTION...] FILE...",
    .summary = "make a web page of a trace, or of many ranks' statistics",
    .details = "Makes one self-contained HTML page. For a trace it shows memory over time, a map "
               "of addresses, the sizes asked for, the strategies side by side and the blocks "
               "never freed. For JSON statistics files it shows their sum and the outliers.",
    .options = {DA_COMPARISON_OPTION_ENTRIES, [OUTPUT] = {"output", 'o', "PATH",
                                                          "the page to write (" DEFAULT_OUTPUT
                                                          "); - is standard output"}},
    .settings = da_replay_settings,
    .main = report,
};
