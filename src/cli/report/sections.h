/*
 * A report's findings, as JSON that the page and the text both lay out. A section has an "id", a
 * "title", a "summary", "headings", "rows", and perhaps a last remark in "more". A row has a cell
 * for each heading, then a "line", its "callers", and the whole "stack".
 */
#pragma once

#include <jansson.h>

#include "cli/report/lines.h"

/* A figure's name in a sentence or a heading. */
extern const char *const da_figure_names[DA_FIGURES];

/* A kind of memory in a sentence. */
const char *da_kind_word(enum da_kind kind);

/* A size, or a count with commas. */
struct da_figure_text {
    char text[32];
};
struct da_figure_text da_figure_text(enum da_figure figure, uint64_t value);

/* A JSON string from a format. Bytes that are not UTF-8 become U+FFFD. */
json_t *da_phrase(const char *format, ...) DA_PRINTF(1, 2);

/* "rank 3", or the file's name. The caller releases it. */
json_t *da_process_label(const struct da_profile *profile);

/* These take over the JSON that they are given. */
json_t *da_section(const char *id, const char *title, json_t *summary, json_t *headings);
void da_section_add_text(json_t *section, json_t *cells, json_t *text);
void da_section_add_line(json_t *section, json_t *cells, const struct da_line *line);
/* Remarks on the rows that there was no room for, if any. */
void da_section_count_rest(json_t *section, size_t count, size_t shown);

/* A line's innermost frame, after its kind unless that is the device's. */
json_t *da_line_label(const struct da_line *line);
json_t *da_line_callers(const struct da_line *line);

/* Appends the four sections on some profiles, each with at most `most_rows`. */
void da_add_line_sections(json_t *sections, const struct da_profiles *profiles, size_t most_rows);
/* Appends to `notes` how old the profiles are and what they leave out, and returns it. */
json_t *da_notes_json(const struct da_profiles *profiles, json_t *notes);
/* These are NULL if they would have no rows. */
json_t *da_processes_section(const struct da_profiles *profiles, size_t most_rows);
json_t *da_failures_section(const struct da_profiles *profiles, size_t most_rows);
json_t *da_changes_section(const struct da_profiles *profiles, const struct da_profile *base,
                           size_t most_rows);

/* For the page: a chart of each profile's largest lines over time, and the stacks at the peak. */
json_t *da_line_charts_json(const struct da_profiles *profiles);
json_t *da_flame_json(const struct da_profiles *profiles);

/* Prints some notes, and then some sections with an empty line before each. */
void da_print_text(const json_t *notes, const json_t *sections);
/* Writes the page to a path, or for "-" to stdout. False after a message. */
bool da_save_page(const char *path, const json_t *data);
