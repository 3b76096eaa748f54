/*
 * Files, lines and inlined functions from DWARF, through elfutils' libdw if the machine has it.
 * Thread-safe. These call the loader and malloc, so no lock may be held.
 */
#pragma once

#include "base/elf_file.h"

#define DA_DEBUG_FOLDER "/usr/lib/debug"
#define DA_DEEPEST_INLINING 32

struct da_debug;

static inline bool da_elf_has_lines(const struct da_elf *elf)
{
    return da_elf_named(elf, ".debug_line").size || da_elf_named(elf, ".zdebug_line").size;
}

/*
 * `elf` is the file at `path`. Keeps no descriptor. NULL without libdw, or if the file is damaged.
 */
struct da_debug *da_debug_open(const char *path, const struct da_elf *elf);

/* A function, and the line that it has reached. The names are da_name_keep()'s, or "". */
struct da_source_line {
    const char *function;
    const char *file;
    unsigned line;
};

/*
 * Fills in the function at `offset` and then those inlined into it, outermost first. Returns how
 * many, which is 0 if the offset has no line.
 */
size_t da_debug_lines(struct da_debug *debug, uintptr_t offset,
                      struct da_source_line lines[DA_DEEPEST_INLINING]);
