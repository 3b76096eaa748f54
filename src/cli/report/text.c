/* Laying out a report for a terminal or a log. */
#include <stdlib.h>

#include "base/text.h"
#include "cli/common/memory.h"
#include "cli/report/sections.h"

#define WIDTH 110
#define MOST_CELLS 4

/*
 * A helper that allocates for everyone says little, so a row has these callers even if it is long.
 */
#define FEWEST_CALLERS 2

/* A name from a file must not break a line or steer a terminal. Returns the bytes printed. */
static int print(const char *before, int width, const json_t *string)
{
    char *text = da_format("%s", json_string_value(string));
    da_make_printable(text);
    int length = printf("%s%*s", before, width, text);
    free(text);
    return length;
}

static int print_cells(const json_t *cells, const int *widths)
{
    int column = 0;
    for (size_t i = 0; i < json_array_size(cells); i++)
        column += print("  ", widths[i], json_array_get(cells, i));
    return column;
}

static void print_row(const json_t *row, const int *widths)
{
    const json_t *callers = json_object_get(row, "callers");
    int column = print_cells(json_object_get(row, "cells"), widths);
    column += print("  ", 0, json_object_get(row, "line"));
    for (size_t i = 0; i < json_array_size(callers); i++) {
        const json_t *caller = json_array_get(callers, i);
        if (i >= FEWEST_CALLERS && (size_t)column + json_string_length(caller) > WIDTH) {
            printf(" <- ...");
            break;
        }
        column += print(" <- ", 0, caller);
    }
    printf("\n");
}

static void widen(int *widths, const json_t *cells)
{
    assert(json_array_size(cells) <= MOST_CELLS);
    for (size_t i = 0; i < json_array_size(cells); i++)
        widths[i] = (int)da_max((uint64_t)widths[i], json_string_length(json_array_get(cells, i)));
}

static void print_section(const json_t *section)
{
    const json_t *headings = json_object_get(section, "headings");
    const json_t *rows = json_object_get(section, "rows");
    const json_t *more = json_object_get(section, "more");
    int widths[MOST_CELLS] = {0};
    widen(widths, headings);
    for (size_t i = 0; i < json_array_size(rows); i++)
        widen(widths, json_object_get(json_array_get(rows, i), "cells"));
    print("", 0, json_object_get(section, "title"));
    print(": ", 0, json_object_get(section, "summary"));
    printf("\n");
    if (json_array_size(rows) && print_cells(headings, widths))
        printf("\n");
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_row(json_array_get(rows, i), widths);
    if (more && print("  ", 0, more))
        printf("\n");
}

void da_print_text(const json_t *notes, const json_t *sections)
{
    for (size_t i = 0; i < json_array_size(notes); i++) {
        print("", 0, json_array_get(notes, i));
        printf("\n");
    }
    for (size_t i = 0; i < json_array_size(sections); i++) {
        printf("%s", i || json_array_size(notes) ? "\n" : "");
        print_section(json_array_get(sections, i));
    }
}
