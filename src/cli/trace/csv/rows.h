/* Rows of a CSV file, however it was saved: any line ends, quoted or not. */
#pragma once

#include "cli/trace/csv/slice.h"
#include "cli/trace/input.h"

#define DA_LONGEST_LINE DA_MIB

/* Start one zeroed, with `input` set. It is large, and holds no other resource. */
struct da_csv {
    struct da_input *input;
    char separator;    /* once it is set, a quoted field may span lines */
    uint64_t line;     /* on which the last row starts, from 1 */
    bool unterminated; /* the last row has no line end */

    uint64_t lines_passed;
    bool ended;
    bool after_return;
    size_t start;
    size_t end;
    char text[DA_LONGEST_LINE + 2 * DA_INPUT_BYTES];
};

enum da_csv_status {
    DA_CSV_ROW,
    DA_CSV_END,
    DA_CSV_TOO_LONG,
    DA_CSV_OPEN_QUOTE,
    DA_CSV_FAILED /* the input says why */
};

/* The row lasts until the next call. A few bytes past its end may be read. */
enum da_csv_status da_csv_next(struct da_csv *csv, struct da_slice *row);

/* Takes the first field off `row`, without its quotes and outer spaces. False after the last. */
bool da_csv_field(struct da_slice *row, char separator, struct da_slice *field);
