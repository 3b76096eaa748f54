/*
 * Finding the line of an address in DWARF's line tables. libdw can do that too, but it sorts the
 * rows of all functions together, and so mixes in those of functions that the linker discarded.
 */
#pragma once

#include "base/elf_file.h"

/* A linker moves discarded code to address 0, or in some lists to 1. No real code is there. */
static inline bool da_is_discarded(uint64_t start)
{
    return start <= 1;
}

struct da_line_row {
    uint64_t address;
    uint64_t file; /* by its number in the table */
    uint64_t line;
};

/*
 * Finds the row that covers `address`, in the table that is `offset` bytes into `tables`. Takes
 * time in proportion to that table, and reads nothing outside it.
 */
bool da_line_table_find(struct da_bytes tables, uint64_t offset, uint64_t address,
                        struct da_line_row *found);
