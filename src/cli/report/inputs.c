#include "cli/report/inputs.h"

#include <stdlib.h>

#include "cli/common/memory.h"
#include "cli/report/formats.h"
#include "cli/report/profile.h"
#include "cli/trace/trace_reader.h"

static bool add_statistics(struct da_inputs *inputs, struct da_file *file)
{
    inputs->ranks =
        da_reach(inputs->ranks, &inputs->rank_capacity, inputs->rank_count, sizeof *inputs->ranks);
    bool added = da_statistics_read(&inputs->ranks[inputs->rank_count], file);
    inputs->rank_count += added;
    return added;
}

static bool add_profile(struct da_inputs *inputs, struct da_file *file)
{
    if (!inputs->profile)
        inputs->profile = da_profile_create();
    return da_profile_add(inputs->profile, file);
}

/* Reads its start, and says what is wrong if it is not. */
static bool is_trace(struct da_file *file)
{
    static struct da_trace_status status;
    da_trace_reader_destroy(da_trace_reader_create(&file->input, &status));
    return !status.unknown_format || da_file_not_accepted(file, status.error_line, status.error);
}

static int refuse_second_trace(const struct da_inputs *inputs, struct da_file *second)
{
    struct da_file *first = inputs->trace;
    if (!is_trace(first) || !is_trace(second))
        return EXIT_FAILURE;
    return da_usage_error(inputs->command, "a page shows one trace, not both %.200s and %.200s",
                          first->name, second->name);
}

static int add_file(struct da_inputs *inputs, struct da_file *file)
{
    switch (da_format_of(file)) {
    case DA_STATISTICS:
        return add_statistics(inputs, file) ? EXIT_SUCCESS : EXIT_FAILURE;
    case DA_PROFILE:
        return add_profile(inputs, file) ? EXIT_SUCCESS : EXIT_FAILURE;
    case DA_STATISTICS_TABLE:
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

int da_inputs_add(struct da_inputs *inputs, const char *path)
{
    struct da_file *file = da_file_open(path);
    int status = file ? add_file(inputs, file) : EXIT_FAILURE;
    if (file != inputs->trace)
        da_file_close(file);
    return status;
}

void da_inputs_destroy(struct da_inputs *inputs)
{
    da_file_close(inputs->trace);
    json_decref(inputs->profile);
    for (size_t i = 0; i < inputs->rank_count; i++)
        json_decref(inputs->ranks[i].labels);
    free(inputs->ranks);
}
