/* The files that replay and report are given, what is said of one that they cannot use, and scratch
 * files. */
#pragma once

#include "cli/trace/input.h"

#define DA_LARGEST_TEXT (256 * DA_MIB)

struct da_file {
    const char *name;
    struct da_input input;
};

/* "-" is standard input. NULL after a message. */
struct da_file *da_file_open(const char *path);
/* Takes NULL too. */
void da_file_close(struct da_file *file);

/* Reads the whole file as terminated text, for the caller to free. NULL after a message. */
char *da_file_text(struct da_file *file, size_t *length);

/* One line that starts with the file's name, and with `line` unless that is 0. Returns false. */
bool da_file_message(const struct da_file *file, uint64_t line, const char *format, ...)
    DA_PRINTF(3, 4);

/* As da_file_message(), for a file of the wrong sort: it goes on to list what is accepted. */
bool da_file_not_accepted(const struct da_file *file, uint64_t line, const char *cause);

/* TMPDIR, or else /tmp. */
const char *da_temporary_folder(void);

/* A new file in that folder, with no name, to write and read. A failure ends the command. */
FILE *da_scratch_file(void);
