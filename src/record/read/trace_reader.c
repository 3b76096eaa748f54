#include "record/read/trace_reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/name.h"
#include "record/read/live_blocks.h"
#include "record/read/values.h"

#define MOST_TITLE_LINES 1000
#define LONGEST_QUOTE 40
#define DAY (UINT64_C(86400) * 1000000)
#define ABSENT SIZE_MAX

enum column {
    ACTION,
    POINTER,
    SIZE,
    FIRST_OPTIONAL,
    DEVICE = FIRST_OPTIONAL,
    TIME,
    COLUMNS
};

static const char *const column_names[COLUMNS] = {"Action", "Pointer", "Size", "Device", "Time"};

struct header {
    char separator;
    size_t fields;
    size_t position[COLUMNS];
    unsigned needed_found;
    const char *repeated;
};

struct row {
    struct da_slice value[COLUMNS];
    size_t fields;
    size_t filled; /* up to the last that is not empty */
};

struct da_trace_reader {
    struct da_trace_status status;
    struct header header;
    struct da_live_blocks live;
    enum column rejected; /* COLUMNS unless a value was */
    bool timed;
    uint64_t clock; /* the latest time of day so far */
    uint64_t elapsed;
    struct da_csv csv;
};

DA_PRINTF(2, 3) static bool fail(struct da_trace_reader *reader, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reader->status.error, sizeof reader->status.error, format, arguments);
    va_end(arguments);
    reader->status.error_line = reader->csv.line;
    return false;
}

static bool blame_line(struct da_trace_reader *reader, uint64_t line)
{
    reader->status.error_line = line;
    return false;
}

static bool next_line(struct da_trace_reader *reader, struct da_slice *line)
{
    switch (da_csv_next(&reader->csv, line)) {
    case DA_CSV_ROW:
        return true;
    case DA_CSV_TOO_LONG:
        return fail(reader, "the line is longer than the limit of 1 MiB, or a quote is not closed");
    case DA_CSV_OPEN_QUOTE:
        return fail(reader, "a quote is never closed");
    case DA_CSV_COMPRESSED:
        fail(reader, "the file is compressed; unpack it, or pipe it in and give - as the name");
        return blame_line(reader, 0);
    case DA_CSV_FAILED:
        fail(reader, "%s", strerror(errno));
        return blame_line(reader, 0);
    default:
        return false;
    }
}

static struct header match_header(struct da_slice line, char separator)
{
    struct header header = {.separator = separator};
    for (size_t i = 0; i < COLUMNS; i++)
        header.position[i] = ABSENT;
    for (struct da_slice name; da_csv_field(&line, separator, &name); header.fields++) {
        for (size_t i = 0; i < COLUMNS; i++) {
            if (!da_name_matches(column_names[i], name.start, (size_t)(name.end - name.start)))
                continue;
            if (header.position[i] != ABSENT)
                header.repeated = column_names[i];
            else
                header.needed_found += i < FIRST_OPTIONAL;
            header.position[i] = header.fields;
        }
    }
    return header;
}

static bool adopt_header(struct da_trace_reader *reader, const struct header *header)
{
    if (header->repeated)
        return fail(reader, "two columns are called %s", header->repeated);
    reader->header = *header;
    reader->csv.separator = header->separator;
    return true;
}

static bool lack_header(struct da_trace_reader *reader, const struct header *nearest, uint64_t line)
{
    if (*reader->status.error)
        return false;
    for (size_t i = 0; nearest->needed_found && i < FIRST_OPTIONAL; i++) {
        if (nearest->position[i] == ABSENT) {
            fail(reader, "the header has no %s column", column_names[i]);
            return blame_line(reader, line);
        }
    }
    if (reader->csv.bytes_read)
        fail(reader, "not a trace: no header names the columns Action, Pointer and Size");
    else
        fail(reader, "the file is empty");
    return blame_line(reader, reader->csv.bytes_read > 0);
}

static bool find_header(struct da_trace_reader *reader)
{
    struct header nearest = {0};
    uint64_t nearest_line = 0;
    struct da_slice line;
    while (reader->csv.line < MOST_TITLE_LINES && next_line(reader, &line)) {
        for (const char *separator = ",;\t|"; *separator; separator++) {
            struct header header = match_header(line, *separator);
            if (header.needed_found == FIRST_OPTIONAL)
                return adopt_header(reader, &header);
            if (header.needed_found > nearest.needed_found) {
                nearest = header;
                nearest_line = reader->csv.line;
            }
        }
    }
    return lack_header(reader, &nearest, nearest_line);
}

static void split_slowly(const struct header *header, struct da_slice line, struct row *row)
{
    for (size_t column = 0; column < COLUMNS; column++)
        row->value[column] = (struct da_slice){line.end, line.end};
    row->filled = 0;
    for (struct da_slice field; da_csv_field(&line, header->separator, &field); row->fields++) {
        for (size_t column = 0; column < COLUMNS; column++)
            if (header->position[column] == row->fields)
                row->value[column] = field;
        if (field.start != field.end)
            row->filled = row->fields + 1;
    }
}

static void split(const struct da_trace_reader *reader, struct da_slice line, struct row *row)
{
    const char *cuts[DA_MOST_CUTS];
    row->filled = row->fields = da_csv_cut(&reader->csv, line, cuts);
    if (!row->fields) {
        split_slowly(&reader->header, line, row);
        return;
    }
    for (size_t column = 0; column < COLUMNS; column++) {
        size_t position = reader->header.position[column];
        row->value[column] = position < row->fields
                                 ? (struct da_slice){cuts[position] + 1, cuts[position + 1]}
                                 : (struct da_slice){line.end, line.end};
    }
    while (row->filled && cuts[row->filled - 1] + 1 == cuts[row->filled])
        row->filled--;
}

static bool is_empty(const struct row *row, enum column column)
{
    return row->value[column].start == row->value[column].end;
}

static bool reject(struct da_trace_reader *reader, const struct row *row, enum column column,
                   const char *expected)
{
    struct da_slice value = row->value[column];
    reader->rejected = column;
    if (is_empty(row, column))
        return fail(reader, "%s is missing; expected %s", column_names[column], expected);
    char shown[LONGEST_QUOTE + 1] = "";
    for (size_t i = 0; i < LONGEST_QUOTE && value.start + i < value.end; i++)
        shown[i] = value.start[i] >= ' ' && value.start[i] <= '~' ? value.start[i] : '?';
    return fail(reader, "%s is \"%s\"; expected %s", column_names[column], shown, expected);
}

/* A replay can do without times, so one that cannot be read is passed over. */
static uint64_t advance_clock(struct da_trace_reader *reader, const struct row *row)
{
    uint64_t time;
    if (!da_read_time(row->value[TIME], &time))
        return reader->elapsed;
    uint64_t step = reader->timed ? (time + 2 * DAY - reader->clock) % DAY : 0;
    reader->timed = true;
    /* Threads may log a little out of order. A long way back is the next day. */
    if (step < DAY - DAY / 24) {
        reader->clock = time;
        reader->elapsed += step;
    }
    return reader->elapsed;
}

static bool read_values(struct da_trace_reader *reader, const struct row *row,
                        struct da_event *event)
{
    *event = (struct da_event){0};
    uint64_t device = 0;
    if (row->filled > reader->header.fields)
        return fail(reader, "the row has %zu fields, and the header %zu", row->filled,
                    reader->header.fields);
    if (!da_read_action(row->value[ACTION], &event->action))
        return reject(reader, row, ACTION, "allocate, free or allocate failure");
    if (is_empty(row, POINTER) ? event->action != DA_ALLOCATE_FAILURE
                               : !da_read_pointer(row->value[POINTER], &event->pointer))
        return reject(reader, row, POINTER, "a 64-bit address such as 0x7f0000000000");
    if (is_empty(row, SIZE) ? event->action != DA_FREE
                            : !da_read_count(row->value[SIZE], &event->size))
        return reject(reader, row, SIZE, "a whole number of bytes below 2^64, in plain digits");
    if (reader->header.position[DEVICE] != ABSENT &&
        (!da_read_count(row->value[DEVICE], &device) || device >= DA_MOST_DEVICES))
        return reject(reader, row, DEVICE, "a number from 0 to 1023");
    event->arena = da_arena_number((uint32_t)device, DA_KIND_DEVICE);
    event->microseconds = advance_clock(reader, row);
    return true;
}

/* A cut spoils only the field that it falls in. */
static bool ends_in_part_of_a_value(const struct da_trace_reader *reader, const struct row *row)
{
    enum column column = reader->rejected;
    return column != COLUMNS && reader->header.position[column] == row->fields - 1 &&
           da_starts_value(row->value[column]);
}

static bool next_row(struct da_trace_reader *reader, struct da_event *event)
{
    struct da_slice line;
    struct row row;
    do {
        if (!next_line(reader, &line))
            return false;
        split(reader, line, &row);
    } while (!row.filled);

    /* Nothing marks a whole last line that lacks its end, so take it if it has every field. */
    bool short_of_fields = row.fields < reader->header.fields;
    if (!(reader->csv.unterminated && short_of_fields) && read_values(reader, &row, event))
        return true;
    if (reader->csv.unterminated && (short_of_fields || ends_in_part_of_a_value(reader, &row))) {
        reader->status.error[0] = '\0';
        reader->status.cut_off_line = reader->csv.line;
    }
    return false;
}

static void begin_block(struct da_trace_reader *reader, struct da_event *event)
{
    struct da_live_blocks *live = &reader->live;
    struct da_live_block *block = NULL;
    if (!event->pointer && !event->size)
        return;
    if (!event->pointer)
        fail(reader, "an allocation has a null pointer; one that failed is \"allocate failure\"");
    else if (da_live_blocks_has(live, event->arena, event->pointer))
        fail(reader, "0x%" PRIx64 " is allocated while it is still live", event->pointer);
    else if (live->count == DA_MOST_LIVE_BLOCKS)
        fail(reader, "more blocks are live than the limit of %" PRIu32, DA_MOST_LIVE_BLOCKS);
    else if (!(block = da_live_blocks_add(
                   live, (struct da_live_block){event->pointer, event->size, event->arena, 0})))
        fail(reader, "out of host memory");
    event->slot = block ? (uint32_t)(block - live->blocks) : 0;
}

static void end_block(struct da_trace_reader *reader, struct da_event *event)
{
    struct da_live_block *block =
        da_live_blocks_remove(&reader->live, event->arena, event->pointer);
    event->size = block ? block->size : 0;
    if (block)
        event->slot = (uint32_t)(block - reader->live.blocks);
    else if (event->pointer && !reader->status.unmatched_frees++)
        reader->status.first_unmatched_line = reader->csv.line;
}

bool da_trace_reader_next(struct da_trace_reader *reader, struct da_event *event)
{
    if (*reader->status.error || (!reader->header.separator && !find_header(reader)))
        return false;
    while (next_row(reader, event)) {
        if (event->action == DA_ALLOCATE)
            begin_block(reader, event);
        else if (event->action == DA_FREE)
            end_block(reader, event);
        if (*reader->status.error)
            return false;
        if (event->size)
            return true;
    }
    return false;
}

struct da_trace_reader *da_trace_reader_create(FILE *file)
{
    struct da_trace_reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return NULL;
    reader->csv.file = file;
    reader->rejected = COLUMNS;
    return reader;
}

void da_trace_reader_destroy(struct da_trace_reader *reader)
{
    if (reader)
        da_live_blocks_clear(&reader->live);
    free(reader);
}

struct da_trace_status da_trace_reader_status(const struct da_trace_reader *reader)
{
    struct da_trace_status status = reader->status;
    status.bytes_read = reader->csv.bytes_read;
    return status;
}
