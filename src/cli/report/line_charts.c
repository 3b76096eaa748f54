/* What the page draws of profiles: their lines over time, and their stacks at the peak. */
#include <stdlib.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/report/sections.h"

#define MOST_BANDS 7

static double height_of(const struct da_line *line)
{
    return (double)da_line_height(line);
}

static double growth_of(const struct da_line *line)
{
    return line->is_growing;
}

/* A NULL line stands for all the rest. */
static json_t *band_json(const struct da_line *line, const uint64_t *bytes, size_t columns)
{
    json_t *values = json_array();
    for (size_t i = 0; i < columns; i++)
        json_array_append_new(values, da_json_count(bytes[i]));
    if (!line)
        return json_pack("{s:s, s:o}", "line", "other lines", "bytes", values);
    return json_pack("{s:o, s:o, s:b, s:o}", "line", da_line_label(line), "callers",
                     da_line_callers(line), "growing", line->is_growing, "bytes", values);
}

/* The lines that are growing are drawn even if they are small. */
static json_t *bands_json(const struct da_profile *profile)
{
    struct da_lines lines = {0};
    da_lines_add_judged(&lines, profile);
    size_t count = da_lines_sort(&lines, height_of);
    da_lines_sort(&lines, growth_of);
    json_t *bands = json_array();
    uint64_t rest[DA_MOST_COLUMNS] = {0};
    for (size_t i = 0; i < count; i++) {
        const uint64_t *bytes = lines.each[i].sum.levels->at_high;
        if (i < MOST_BANDS)
            json_array_append_new(bands, band_json(&lines.each[i], bytes, profile->column_count));
        for (size_t column = 0; i >= MOST_BANDS && column < profile->column_count; column++)
            rest[column] = da_add_figures(rest[column], bytes[column]);
    }
    if (count > MOST_BANDS)
        json_array_append_new(bands, band_json(NULL, rest, profile->column_count));
    da_lines_destroy(&lines);
    return bands;
}

json_t *da_line_charts_json(const struct da_profiles *profiles)
{
    json_t *charts = json_array();
    for (const struct da_profile *one = profiles->each; one < profiles->each + profiles->count;
         one++) {
        json_t *columns = json_array();
        for (size_t i = 0; i < one->column_count; i++)
            json_array_append_new(columns, json_pack("[o, o]", da_json_count(one->columns[i].end),
                                                     da_json_count(one->columns[i].allocations)));
        json_array_append_new(charts, json_pack("{s:o, s:o, s:o}", "process", da_process_label(one),
                                                "columns", columns, "bands", bands_json(one)));
    }
    return charts;
}

/* Appends the frames' positions among the flame's names, outermost first. */
static json_t *with_positions(json_t *list, json_t *flame, struct da_catalog *known,
                              const struct da_frame_table *table,
                              const struct da_named_frame *const *frames, size_t count)
{
    while (count--) {
        size_t *position = da_enter(known, &frames[count], sizeof(void *), sizeof *position)->value;
        if (!*position) {
            char *name = da_frame_short_name(table, frames[count]);
            json_array_append_new(json_object_get(flame, "names"),
                                  da_json_text(frames[count]->name));
            json_array_append_new(json_object_get(flame, "short_names"), da_json_text(name));
            *position = known->count;
            free(name);
        }
        json_array_append_new(list, da_json_count(*position - 1));
    }
    return list;
}

/* Each of the "stacks" is its bytes and then its frames. "own" has each one's own frames. */
json_t *da_flame_json(const struct da_profiles *profiles)
{
    json_t *flame = json_pack("{s:[], s:[], s:[], s:[], s:[]}", "files", "names", "short_names",
                              "stacks", "own");
    struct da_catalog known = {0};
    for (const struct da_profile *one = profiles->each; one < profiles->each + profiles->count;
         one++) {
        json_array_append_new(json_object_get(flame, "files"), da_json_text(one->name));
        for (size_t i = 0; i < one->stack_count; i++) {
            const struct da_profile_stack *stack = &one->stacks[i];
            if (!stack->figures[DA_PEAK_BYTES])
                continue;
            json_t *bytes = json_pack("[o]", da_json_count(stack->figures[DA_PEAK_BYTES]));
            json_array_append_new(
                json_object_get(flame, "stacks"),
                with_positions(bytes, flame, &known, one->table, stack->frames, stack->depth));
            json_array_append_new(json_object_get(flame, "own"),
                                  with_positions(json_array(), flame, &known, one->table,
                                                 stack->own, stack->own_count));
        }
    }
    da_catalog_clear(&known);
    return flame;
}
