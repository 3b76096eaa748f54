/* Matching a line against the names of the columns. */
#include "cli/trace/csv/header.h"

#include <string.h>

const char *const da_column_names[DA_COLUMNS] = {"Action", "Pointer", "Size",
                                                 "Device", "Time",    "Kind"};

static struct da_header match_with(struct da_slice line, char separator)
{
    struct da_header header = {.separator = separator};
    for (size_t i = 0; i < DA_COLUMNS; i++)
        header.position[i] = DA_NO_POSITION;
    for (struct da_slice name; da_csv_field(&line, separator, &name); header.fields++) {
        for (size_t i = 0; i < DA_COLUMNS; i++) {
            if (!da_slice_spells(name, da_column_names[i]))
                continue;
            if (header.position[i] != DA_NO_POSITION)
                header.repeated = da_column_names[i];
            else
                header.needed_found += i < DA_NEEDED_COLUMNS;
            header.position[i] = header.fields;
        }
    }
    return header;
}

struct da_header da_header_match(struct da_slice line)
{
    struct da_header best = {0};
    for (const char *separator = ",;\t|"; *separator; separator++) {
        struct da_header header = match_with(line, *separator);
        if (header.needed_found > best.needed_found)
            best = header;
    }
    return best;
}

struct da_slice da_unit_in(struct da_slice cell)
{
    if (da_slice_take(&cell, "([") && cell.start < cell.end && strchr(")]", cell.end[-1]))
        cell.end--;
    while (da_slice_take(&cell, "-"))
        ;
    return cell;
}
