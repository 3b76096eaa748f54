/* Which of a trace's columns is which, and in what units. */
#pragma once

#include "cli/trace/csv/rows.h"

#define DA_NO_POSITION SIZE_MAX

enum da_column {
    DA_ACTION_COLUMN,
    DA_POINTER_COLUMN,
    DA_SIZE_COLUMN,
    DA_NEEDED_COLUMNS,
    DA_DEVICE_COLUMN = DA_NEEDED_COLUMNS,
    DA_TIME_COLUMN,
    DA_KIND_COLUMN,
    DA_COLUMNS
};

extern const char *const da_column_names[DA_COLUMNS];

struct da_header {
    char separator;
    size_t fields;
    size_t position[DA_COLUMNS];
    unsigned needed_found;
    const char *repeated; /* the name of a column that is there twice */
};

/* Reads any line as a header, with the separator that finds the most columns. */
struct da_header da_header_match(struct da_slice line);

/* A cell in a row of units, without any brackets. A dash stands for none, and gives "". */
struct da_slice da_unit_in(struct da_slice cell);
