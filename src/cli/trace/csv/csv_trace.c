/* Finding a CSV trace's header, and turning its rows into events. */
#include "cli/trace/trace.h"

#include <stdlib.h>
#include <string.h>

#include "cli/trace/csv/header.h"
#include "cli/trace/csv/sizes.h"
#include "cli/trace/csv/times.h"
#include "cli/trace/csv/values.h"

#define MOST_TITLE_LINES 1000
#define LONGEST_QUOTE 40

struct row {
    struct da_slice value[DA_COLUMNS];
    size_t fields;
    size_t filled; /* up to the last that is not empty */
};

struct csv_trace {
    struct da_trace_source source;
    struct da_trace_status *status;
    struct da_header header;
    bool past_units;
    enum da_column rejected; /* DA_COLUMNS unless a value was */
    struct da_sizes sizes;
    struct da_clock clock;
    struct da_csv csv;
};

static bool next_line(struct csv_trace *trace, struct da_slice *line)
{
    struct da_trace_status *status = trace->status;
    enum da_csv_status found = da_csv_next(&trace->csv, line);
    status->line = trace->csv.line;
    switch (found) {
    case DA_CSV_ROW:
        return true;
    case DA_CSV_TOO_LONG:
        return da_trace_fail(
            status, "the line is longer than the limit of 1 MiB, or a quote is not closed");
    case DA_CSV_OPEN_QUOTE:
        return da_trace_fail(status, "a quote is never closed");
    case DA_CSV_FAILED:
        return da_trace_fail(status, "%s", strerror(trace->csv.input->error));
    default:
        return false;
    }
}

static bool adopt_header(struct csv_trace *trace, const struct da_header *header)
{
    if (header->repeated)
        return da_trace_fail(trace->status, "two columns are called %s", header->repeated);
    trace->header = *header;
    trace->csv.separator = trace->sizes.separator = header->separator;
    return true;
}

/* Fails for a file with no header, and blames `nearest`, the line that came closest. */
static bool lack_header(struct da_trace_status *status, const struct da_header *nearest,
                        uint64_t line)
{
    status->unknown_format = true;
    if (*status->error)
        return false;
    status->line = line;
    for (size_t i = 0; nearest->needed_found && i < DA_NEEDED_COLUMNS; i++)
        if (nearest->position[i] == DA_NO_POSITION)
            return da_trace_fail(status, "the header has no %s column", da_column_names[i]);
    return da_trace_fail(status, "not a trace: no header names its columns");
}

static bool find_header(struct csv_trace *trace)
{
    struct da_header nearest = {0};
    uint64_t nearest_line = 1;
    struct da_slice line;
    while (trace->csv.line < MOST_TITLE_LINES && next_line(trace, &line)) {
        struct da_header header = da_header_match(line);
        if (header.needed_found == DA_NEEDED_COLUMNS)
            return adopt_header(trace, &header);
        if (header.needed_found > nearest.needed_found) {
            nearest = header;
            nearest_line = trace->csv.line;
        }
    }
    return lack_header(trace->status, &nearest, nearest_line);
}

static void split(const struct da_header *header, struct da_slice line, struct row *row)
{
    for (size_t column = 0; column < DA_COLUMNS; column++)
        row->value[column] = (struct da_slice){line.end, line.end};
    row->fields = row->filled = 0;
    for (struct da_slice field; da_csv_field(&line, header->separator, &field); row->fields++) {
        for (size_t column = 0; column < DA_COLUMNS; column++)
            if (header->position[column] == row->fields)
                row->value[column] = field;
        if (field.start != field.end)
            row->filled = row->fields + 1;
    }
}

static bool is_empty(const struct row *row, enum da_column column)
{
    return row->value[column].start == row->value[column].end;
}

static bool reject(struct csv_trace *trace, const struct row *row, enum da_column column,
                   const char *expected)
{
    struct da_slice value = row->value[column];
    const char *name = da_column_names[column];
    trace->rejected = column;
    if (is_empty(row, column))
        return da_trace_fail(trace->status, "%s is missing; expected %s", name, expected);
    char shown[LONGEST_QUOTE + 1] = "";
    for (size_t i = 0; i < LONGEST_QUOTE && value.start + i < value.end; i++)
        shown[i] = value.start[i] >= ' ' && value.start[i] <= '~' ? value.start[i] : '?';
    return da_trace_fail(trace->status, "%s is \"%s\"; expected %s", name, shown, expected);
}

static bool has_column(const struct csv_trace *trace, enum da_column column)
{
    return trace->header.position[column] != DA_NO_POSITION;
}

static bool read_arena(struct csv_trace *trace, const struct row *row, uint32_t *arena)
{
    uint64_t device = 0;
    enum da_kind kind = DA_KIND_DEVICE;
    if (has_column(trace, DA_DEVICE_COLUMN) &&
        (!da_read_count(row->value[DA_DEVICE_COLUMN], &device) || device >= DA_MOST_DEVICES))
        return reject(trace, row, DA_DEVICE_COLUMN, "a number from 0 to 1023");
    if (has_column(trace, DA_KIND_COLUMN) && !da_read_kind(row->value[DA_KIND_COLUMN], &kind))
        return reject(trace, row, DA_KIND_COLUMN, "device, pinned or managed");
    *arena = da_arena_number((uint32_t)device, kind);
    return true;
}

static bool read_values(struct csv_trace *trace, const struct row *row,
                        struct da_trace_event *event)
{
    *event = (struct da_trace_event){0};
    if (row->filled > trace->header.fields)
        return da_trace_fail(trace->status, "the row has %zu fields, and the header %zu",
                             row->filled, trace->header.fields);
    if (!da_read_action(row->value[DA_ACTION_COLUMN], &event->action))
        return reject(trace, row, DA_ACTION_COLUMN,
                      "allocate, free, deallocate or allocate failure");
    if (is_empty(row, DA_POINTER_COLUMN)
            ? event->action != DA_ALLOCATE_FAILURE
            : !da_read_pointer(row->value[DA_POINTER_COLUMN], &event->pointer))
        return reject(trace, row, DA_POINTER_COLUMN, "a 64-bit address such as 0x7f0000000000");
    uint64_t line = event->action == DA_FREE ? 0 : trace->csv.line;
    if (is_empty(row, DA_SIZE_COLUMN)
            ? event->action != DA_FREE
            : !da_sizes_read(&trace->sizes, row->value[DA_SIZE_COLUMN], line, &event->size))
        return reject(trace, row, DA_SIZE_COLUMN, "a whole number of bytes below 2^64");
    event->microseconds = da_clock_advance(&trace->clock, row->value[DA_TIME_COLUMN]);
    return read_arena(trace, row, &event->arena);
}

static bool has_digit(struct da_slice text)
{
    while (text.start < text.end && (*text.start < '0' || *text.start > '9'))
        text.start++;
    return text.start < text.end;
}

/* A row of units has neither an action nor a number. */
static bool is_row_of_units(const struct row *row)
{
    enum da_action action;
    return !da_read_action(row->value[DA_ACTION_COLUMN], &action) &&
           !has_digit(row->value[DA_POINTER_COLUMN]) && !has_digit(row->value[DA_SIZE_COLUMN]);
}

static bool read_units(struct csv_trace *trace, const struct row *row)
{
    static const char *const bytes[] = {"", "B", "byte", "bytes"};
    da_clock_set_unit(&trace->clock, da_unit_in(row->value[DA_TIME_COLUMN]));
    for (size_t i = 0; i < DA_COUNT(bytes); i++)
        if (da_slice_spells(da_unit_in(row->value[DA_SIZE_COLUMN]), bytes[i]))
            return true;
    return reject(trace, row, DA_SIZE_COLUMN, "bytes in a row of units, since sizes must be exact");
}

/* Passes over empty rows. */
static bool next_row(struct csv_trace *trace, struct row *row)
{
    struct da_slice line;
    do {
        if (!next_line(trace, &line))
            return false;
        split(&trace->header, line, row);
    } while (!row->filled);
    return true;
}

static bool next_row_of_values(struct csv_trace *trace, struct row *row)
{
    if (!next_row(trace, row))
        return false;
    bool are_units = !trace->past_units && !trace->csv.unterminated && is_row_of_units(row);
    trace->past_units = true;
    return !are_units || (read_units(trace, row) && next_row(trace, row));
}

/*
 * Whether the last field is the start of a value, since a cut spoils only the field that it falls
 * in.
 */
static bool ends_in_part_of_a_value(const struct csv_trace *trace, const struct row *row)
{
    enum da_column column = trace->rejected;
    return column != DA_COLUMNS && trace->header.position[column] == row->fields - 1 &&
           da_starts_value(row->value[column]);
}

static bool read_event(struct csv_trace *trace, struct da_trace_event *event)
{
    struct row row;
    if (!next_row_of_values(trace, &row))
        return false;
    /* Nothing marks a whole last line that lacks its end, so take it if it has every field. */
    bool short_of_fields = row.fields < trace->header.fields;
    if (!(trace->csv.unterminated && short_of_fields) && read_values(trace, &row, event))
        return true;
    if (trace->csv.unterminated && (short_of_fields || ends_in_part_of_a_value(trace, &row))) {
        trace->status->error[0] = '\0';
        trace->status->cut_off_line = trace->csv.line;
    }
    return false;
}

static bool next(struct da_trace_source *source, struct da_trace_event *event)
{
    struct csv_trace *trace = DA_CONTAINER(source, struct csv_trace, source);
    if (read_event(trace, event))
        return true;
    const struct da_mark_use *doubt = da_sizes_doubt(&trace->sizes);
    if (!doubt || *trace->status->error)
        return false;
    trace->status->line = doubt->doubtful_line;
    return da_trace_fail(trace->status,
                         "Size is \"%s\", and nothing in the file shows whether that has "
                         "thousands or decimals; save the sizes in plain digits",
                         doubt->doubtful_size);
}

static void destroy(struct da_trace_source *source)
{
    free(DA_CONTAINER(source, struct csv_trace, source));
}

struct da_trace_source *da_csv_trace_open(struct da_input *input, struct da_trace_status *status)
{
    struct csv_trace *trace = calloc(1, sizeof *trace);
    if (!trace) {
        da_trace_out_of_memory(status);
        return NULL;
    }
    trace->source = (struct da_trace_source){next, destroy};
    trace->status = status;
    trace->rejected = DA_COLUMNS;
    trace->csv.input = input;
    if (find_header(trace))
        return &trace->source;
    free(trace);
    return NULL;
}
