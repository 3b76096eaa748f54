/* Telling a report's files apart by what they hold. */
#include "cli/report/inputs.h"

#include <stdlib.h>
#include <string.h>

#include "cli/trace/csv/header.h"
#include "cli/trace/snapshot/pickle.h"
#include "cli/trace/trace_reader.h"

#define SPACES " \t\r\n"
#define TABLE_START "devalloc: "

enum format {
    TRACE, /* or anything else: the reader of traces says what is wrong with it */
    STATISTICS,
    STATISTICS_TABLE,
    FOLDED_PROFILE,
    PPROF_PROFILE,
    FOREIGN_PPROF
};

static size_t line_length(const char *text)
{
    return strcspn(text, "\r\n");
}

static bool has_trace_header(const char *text)
{
    for (size_t length; *text; text += length + strspn(text + length, "\r\n")) {
        length = line_length(text);
        if (da_header_match((struct da_slice){text, text + length}).needed_found ==
            DA_NEEDED_COLUMNS)
            return true;
    }
    return false;
}

static bool is_table(const char *text)
{
    return strncmp(text, TABLE_START, strlen(TABLE_START)) == 0 &&
           memmem(text, line_length(text), ", pid ", strlen(", pid "));
}

/* C++ frames can start with a brace too, but never with a string after it. */
static bool is_json_object(const char *text)
{
    return *text == '{' && text[1 + strspn(text + 1, SPACES)] == '"';
}

static bool has_extension(const struct da_file *file, const char *extension)
{
    const char *own = strrchr(file->name, '.');
    return own && strcasecmp(own, extension) == 0;
}

/* By the first bytes of a file that is still unread, or failing those by its name. */
static enum format format_of(const struct da_file *file)
{
    static char start[DA_INPUT_TEXT_BYTES];
    da_input_peek_text(&file->input, start);
    const char *text = start + strspn(start, SPACES);
    if (da_is_pprof(&file->input))
        return PPROF_PROFILE;
    if (!da_is_pickle(&file->input) && da_is_foreign_pprof(file))
        return FOREIGN_PPROF;
    if (file->input.compressed || da_is_pickle(&file->input))
        return TRACE;
    if (is_json_object(text))
        return STATISTICS;
    /* The title above a trace's header can look like anything. */
    if (has_trace_header(text))
        return TRACE;
    if (is_table(text))
        return STATISTICS_TABLE;
    if (da_is_folded_stack(text, line_length(text)) || has_extension(file, ".folded"))
        return FOLDED_PROFILE;
    return *text == '{' || has_extension(file, ".json") ? STATISTICS : TRACE;
}

static bool add_statistics(struct da_inputs *inputs, struct da_file *file)
{
    size_t index = inputs->statistics.count;
    inputs->ranks = da_reach(inputs->ranks, &inputs->rank_capacity, index, sizeof *inputs->ranks);
    return da_statistics_read(&inputs->ranks[index],
                              da_profiles_add(&inputs->statistics, &inputs->table, file->name),
                              file);
}

static struct da_profile *add_profile(struct da_inputs *inputs, const struct da_file *file)
{
    return da_profiles_add(&inputs->profiles, &inputs->table, file->name);
}

/* Whether a file is a trace. It reads the start, and says what is wrong if not. */
static bool is_trace(struct da_file *file)
{
    static struct da_trace_status status;
    da_trace_reader_destroy(da_trace_reader_create(&file->input, &status, NULL));
    return !status.unknown_format || da_file_not_accepted(file, status.error_line, status.error);
}

static int refuse_second_trace(const struct da_inputs *inputs, struct da_file *second)
{
    struct da_file *first = inputs->trace;
    if (!is_trace(first) || !is_trace(second))
        return EXIT_FAILURE;
    return da_usage_error(&da_report_command,
                          "a report shows one trace, not both %.200s and %.200s", first->name,
                          second->name);
}

static int add_file(struct da_inputs *inputs, struct da_file *file)
{
    switch (format_of(file)) {
    case STATISTICS:
        return add_statistics(inputs, file) ? EXIT_SUCCESS : EXIT_FAILURE;
    case PPROF_PROFILE:
        return da_profile_read_pprof(add_profile(inputs, file), file) ? EXIT_SUCCESS : EXIT_FAILURE;
    case FOLDED_PROFILE:
        return da_profile_read_folded(add_profile(inputs, file), file) ? EXIT_SUCCESS
                                                                       : EXIT_FAILURE;
    case FOREIGN_PPROF:
        da_file_message(file, 0,
                        "devalloc reads only its own pprof files, as it wrote them; open "
                        "this one with `go tool pprof`");
        return EXIT_FAILURE;
    case STATISTICS_TABLE:
        da_file_not_accepted(file, 0,
                             "these statistics are a table; a path ending in .json gets JSON");
        return EXIT_FAILURE;
    default:
        if (inputs->trace)
            return refuse_second_trace(inputs, file);
        inputs->trace = file;
        return EXIT_SUCCESS;
    }
}

/* A process with a rank is no launcher, so its lack of allocations is worth showing. */
static bool is_launcher(const struct da_profile *profile)
{
    bool has_figures = profile->totals[DA_CALLS] || profile->totals[DA_PEAK_BYTES];
    return !has_figures && !profile->has_rank && !profile->last_failure;
}

/* Leaves out launchers, unless there is nothing else. `ranks` may be NULL. Returns how many. */
static size_t drop_launchers(struct da_profiles *profiles, struct da_statistics *ranks)
{
    size_t kept = 0;
    size_t launchers = 0;
    for (size_t i = 0; i < profiles->count; i++)
        launchers += is_launcher(&profiles->each[i]);
    if (launchers == profiles->count)
        return 0;
    for (size_t i = 0; i < profiles->count; i++) {
        if (is_launcher(&profiles->each[i])) {
            da_profile_destroy(&profiles->each[i]);
            json_decref(ranks ? ranks[i].labels : NULL);
            continue;
        }
        if (ranks)
            ranks[kept] = ranks[i];
        profiles->each[kept++] = profiles->each[i];
    }
    profiles->count = kept;
    return launchers;
}

int da_inputs_read(struct da_inputs *inputs, const char *const *paths)
{
    for (; *paths; paths++) {
        struct da_file *file = da_file_open(*paths);
        int status = file ? add_file(inputs, file) : EXIT_FAILURE;
        if (file != inputs->trace)
            da_file_close(file);
        if (status != EXIT_SUCCESS)
            return status;
    }
    inputs->idle_files = drop_launchers(&inputs->profiles, NULL) +
                         drop_launchers(&inputs->statistics, inputs->ranks);
    return EXIT_SUCCESS;
}

void da_inputs_destroy(struct da_inputs *inputs)
{
    da_file_close(inputs->trace);
    for (size_t i = 0; i < inputs->statistics.count; i++)
        json_decref(inputs->ranks[i].labels);
    free(inputs->ranks);
    da_profiles_destroy(&inputs->profiles);
    da_profiles_destroy(&inputs->statistics);
    da_profiles_destroy(&inputs->traced);
    da_frame_table_clear(&inputs->table);
}
