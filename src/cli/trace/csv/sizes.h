/*
 * The sizes in a trace, which a spreadsheet may have grouped in thousands. 8.148.186 can mean only
 * one thing. 8.148 can mean two, so it stands only if some other size in the file settles which.
 */
#pragma once

#include "cli/trace/csv/slice.h"

/* What is known of a point or a comma. */
struct da_mark_use {
    bool groups;
    uint64_t doubtful_line; /* of the first size that depends on it; 0 if none does */
    char doubtful_size[sizeof "999.999"];
};

/* Start one zeroed, with `separator` set. */
struct da_sizes {
    char separator; /* of the file's fields. Where it is a comma, no comma is a decimal mark */
    struct da_mark_use point;
    struct da_mark_use comma;
};

/* Takes what da_read_count() does, and groups. A `line` of 0 says that the size does not matter. */
bool da_sizes_read(struct da_sizes *sizes, struct da_slice text, uint64_t line, uint64_t *size);

/* After the last size: the mark that was read as grouping with nothing to show it, or NULL. */
const struct da_mark_use *da_sizes_doubt(const struct da_sizes *sizes);
