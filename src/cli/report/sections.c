/* Building sections, and the four that every profile gets. */
#include "cli/report/sections.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"

const char *const da_figure_names[DA_FIGURES] = {"peak", "never freed", "allocations",
                                                 "reached the driver"};

struct da_figure_text da_figure_text(enum da_figure figure, uint64_t value)
{
    struct da_figure_text shown = {""};
    if (figure < DA_CALLS) {
        snprintf(shown.text, sizeof shown.text, "%s", da_size_text(value).text);
        return shown;
    }
    char digits[24];
    char *end = shown.text;
    for (int i = 0, count = snprintf(digits, sizeof digits, "%" PRIu64, value); i < count; i++) {
        if (i && (count - i) % 3 == 0)
            *end++ = ',';
        *end++ = digits[i];
    }
    return shown;
}

json_t *da_phrase(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        da_out_of_memory();
    va_end(arguments);
    json_t *phrase = da_json_text(text);
    free(text);
    return phrase;
}

json_t *da_process_label(const struct da_profile *profile)
{
    return profile->has_rank ? da_phrase("rank %" PRIu64, profile->rank)
                             : da_json_text(profile->name);
}

json_t *da_section(const char *id, const char *title, json_t *summary, json_t *headings)
{
    return json_pack("{s:s, s:s, s:o, s:o, s:[]}", "id", id, "title", title, "summary", summary,
                     "headings", headings, "rows");
}

static void add_row(json_t *section, json_t *cells, json_t *line, json_t *callers, json_t *stack)
{
    json_array_append_new(json_object_get(section, "rows"),
                          json_pack("{s:o, s:o, s:o, s:o}", "cells", cells, "line", line, "callers",
                                    callers, "stack", stack));
}

void da_section_add_text(json_t *section, json_t *cells, json_t *text)
{
    add_row(section, cells, text, json_array(), json_array());
}

const char *da_kind_word(enum da_kind kind)
{
    return kind == DA_KIND_STREAM_ORDERED ? "stream-ordered" : da_kind_name(kind);
}

static json_t *short_name(const struct da_line *line, size_t index, bool with_kind)
{
    char *name = da_frame_short_name(line->profile->table, line->sum.own[index]);
    json_t *text =
        with_kind ? da_phrase("[%s] %s", da_kind_word(line->sum.kind), name) : da_json_text(name);
    free(name);
    return text;
}

json_t *da_line_label(const struct da_line *line)
{
    return short_name(
        line, 0, line->sum.kind != DA_KIND_DEVICE && line->profile->source != DA_FROM_STATISTICS);
}

json_t *da_line_callers(const struct da_line *line)
{
    json_t *callers = json_pack("[s*]", line->has_many_callers ? "several callers" : NULL);
    for (size_t i = 1; i < line->sum.own_count; i++)
        json_array_append_new(callers, short_name(line, i, false));
    return callers;
}

static void add_line(json_t *section, json_t *cells, const struct da_line *line, json_t *label)
{
    json_t *stack = json_array();
    for (size_t i = 0; i < line->sum.depth; i++)
        json_array_append_new(stack, da_json_text(line->sum.frames[i]->name));
    add_row(section, cells, label, da_line_callers(line), stack);
}

void da_section_add_line(json_t *section, json_t *cells, const struct da_line *line)
{
    add_line(section, cells, line, da_line_label(line));
}

void da_section_count_rest(json_t *section, size_t count, size_t shown)
{
    if (count > shown)
        json_object_set_new(section, "more", da_phrase("and %zu more", count - shown));
}

/* What the sections of some profiles are made from. */
struct findings {
    const struct da_profiles *profiles;
    struct da_lines lines;
    bool has[DA_FIGURES]; /* in every profile */
    uint64_t totals[DA_FIGURES];
    size_t most_rows;
};

static json_t *figure_cell(const struct da_line *line, enum da_figure figure)
{
    return json_string(da_figure_text(figure, line->sum.figures[figure]).text);
}

static json_t *lacking(const char *id, const char *title)
{
    return da_section(id, title,
                      json_string("not known; a profile has this if its name ends in .pprof"),
                      json_array());
}

static json_t *with_bytes(json_t *section, struct findings *findings, enum da_figure figure,
                          double (*weight)(const struct da_line *line))
{
    size_t count = da_lines_sort(&findings->lines, weight);
    uint64_t rest = findings->totals[figure];
    for (size_t i = 0; i < da_min(count, findings->most_rows); i++) {
        const struct da_line *line = &findings->lines.each[i];
        double share = 100 * line->weight / (double)findings->totals[figure];
        da_section_add_line(
            section, json_pack("[o, o]", figure_cell(line, figure), da_phrase("%.1f%%", share)),
            line);
        rest = da_less_or_zero(rest, line->sum.figures[figure]);
    }
    if (count > findings->most_rows)
        json_object_set_new(section, "more",
                            da_phrase("and %zu more, with %s", count - findings->most_rows,
                                      da_size_text(rest).text));
    return section;
}

static double peak_bytes(const struct da_line *line)
{
    return (double)line->sum.figures[DA_PEAK_BYTES];
}

static json_t *peak_section(struct findings *findings)
{
    json_t *summary = da_phrase("%s live", da_size_text(findings->totals[DA_PEAK_BYTES]).text);
    return with_bytes(
        da_section("peak", "At the peak", summary, json_pack("[s, s]", "live", "share")), findings,
        DA_PEAK_BYTES, peak_bytes);
}

static double unfreed_bytes(const struct da_line *line)
{
    return (double)line->sum.figures[DA_UNFREED_BYTES];
}

static json_t *unfreed_section(struct findings *findings)
{
    if (!findings->has[DA_UNFREED_BYTES])
        return lacking("never-freed", "Never freed");
    const char *when = "";
    for (size_t i = 0; i < findings->profiles->count; i++) {
        const struct da_profile *profile = &findings->profiles->each[i];
        when = profile->source == DA_FROM_SNAPSHOT ? " was live at the snapshot"
               : profile->is_unfinished            ? " so far, with no normal exit to free it"
                                                   : when;
    }
    uint64_t total = findings->totals[DA_UNFREED_BYTES];
    json_t *summary = da_phrase("%s%s", total ? da_size_text(total).text : "nothing", when);
    return with_bytes(
        da_section("never-freed", "Never freed", summary, json_pack("[s, s]", "live", "share")),
        findings, DA_UNFREED_BYTES, unfreed_bytes);
}

/* In bytes a second; or for each allocation, if the file has no times. */
static double rate_of(const struct da_line *line)
{
    double seconds = (double)line->during.end / 1e6;
    return line->is_growing
               ? (double)line->rise / (seconds > 0 ? seconds : (double)line->during.allocations)
               : 0;
}

/* The unit is the longest that the measurement spans. */
static json_t *rate_cell(const struct da_line *line)
{
    static const struct {
        uint64_t seconds;
        const char *name;
    } units[] = {{3600, "h"}, {60, "min"}, {1, "s"}};
    size_t unit = 0;
    while (unit + 1 < DA_COUNT(units) && line->during.end / 1000000 < units[unit].seconds)
        unit++;
    double bytes = rate_of(line) * (line->during.end ? (double)units[unit].seconds : 1000);
    return da_phrase("+%s/%s",
                     da_size_text(bytes < 0x1p63 ? (uint64_t)(bytes + 0.5) : INT64_MAX).text,
                     line->during.end ? units[unit].name : "1,000 calls");
}

/* Each process is judged alone, since one rank's leak would be lost in a sum. */
static json_t *growth_section(const struct da_profiles *profiles, size_t most_rows)
{
    struct da_lines lines = {0};
    size_t judged = 0;
    for (size_t i = 0; i < profiles->count; i++) {
        da_lines_add_judged(&lines, &profiles->each[i]);
        judged += profiles->each[i].column_count || profiles->each[i].saw_nothing;
    }
    size_t count = da_lines_sort(&lines, rate_of);
    const char *but = judged < profiles->count ? ", in the profiles that have a history" : "";
    json_t *summary =
        count    ? da_phrase("%zu line%s%s", count, da_plural(count), but)
        : judged ? da_phrase("nothing%s", but)
                 : json_string("not known; that takes a new .pprof profile, or a PyTorch snapshot");
    json_t *headings = json_pack("[s, s, s*]", "rate", "up to", profiles->count > 1 ? "in" : NULL);
    json_t *section = da_section("growing", "Still growing", summary, headings);
    for (size_t i = 0; i < da_min(count, most_rows); i++) {
        const struct da_line *line = &lines.each[i];
        json_t *process = profiles->count > 1 ? da_process_label(line->profile) : NULL;
        da_section_add_line(section,
                            json_pack("[o, s, o*]", rate_cell(line),
                                      da_size_text(da_line_height(line)).text, process),
                            line);
    }
    da_section_count_rest(section, count, most_rows);
    da_lines_destroy(&lines);
    return section;
}

static double all_calls(const struct da_line *line)
{
    return (double)line->sum.figures[DA_CALLS];
}

static double driver_calls(const struct da_line *line)
{
    return (double)line->sum.figures[DA_DRIVER_CALLS];
}

static json_t *calls_section(struct findings *findings)
{
    if (!findings->has[DA_CALLS])
        return lacking("calls", "Most calls");
    bool knows_driver = findings->has[DA_DRIVER_CALLS];
    bool has_lines = findings->profiles->each->source != DA_FROM_STATISTICS;
    uint64_t calls = findings->totals[DA_CALLS];
    size_t count = da_lines_sort(&findings->lines, all_calls);
    if (knows_driver)
        da_lines_sort(&findings->lines, driver_calls);
    json_t *summary = da_phrase(
        "%s allocation%s%s%s%s", da_figure_text(DA_CALLS, calls).text, da_plural(calls),
        knows_driver ? ", of which " : "",
        knows_driver ? da_figure_text(DA_CALLS, findings->totals[DA_DRIVER_CALLS]).text : "",
        knows_driver ? " reached the driver" : "");
    json_t *section = da_section("calls", "Most calls", summary,
                                 json_pack("[s*, s, s*]", knows_driver ? "to the driver" : NULL,
                                           "calls", has_lines ? "kind" : NULL));
    for (size_t i = 0; i < da_min(count, findings->most_rows); i++) {
        const struct da_line *line = &findings->lines.each[i];
        json_t *cells =
            json_pack("[o*, o, s*]", knows_driver ? figure_cell(line, DA_DRIVER_CALLS) : NULL,
                      figure_cell(line, DA_CALLS), has_lines ? da_kind_word(line->sum.kind) : NULL);
        add_line(section, cells, line, short_name(line, 0, false));
    }
    da_section_count_rest(section, count, findings->most_rows);
    return section;
}

void da_add_line_sections(json_t *sections, const struct da_profiles *profiles, size_t most_rows)
{
    struct findings findings = {.profiles = profiles, .most_rows = most_rows};
    da_lines_add(&findings.lines, profiles->each, profiles->count);
    for (enum da_figure figure = 0; figure < DA_FIGURES; figure++) {
        findings.has[figure] = true;
        for (const struct da_profile *one = profiles->each; one < profiles->each + profiles->count;
             one++) {
            findings.has[figure] &= one->has[figure];
            findings.totals[figure] = da_add_figures(findings.totals[figure], one->totals[figure]);
        }
    }
    json_array_append_new(sections, peak_section(&findings));
    json_array_append_new(sections, growth_section(profiles, most_rows));
    json_array_append_new(sections, unfreed_section(&findings));
    json_array_append_new(sections, calls_section(&findings));
    da_lines_destroy(&findings.lines);
}
