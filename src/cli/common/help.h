/* The help, the man page and the shell's completion, which all come from the commands' tables. */
#pragma once

#include "cli/common/command.h"

/* The first arguments with which the build and the completion run this command. Not for users. */
#define DA_MAN_PAGE_WORD "--internal-man-page"
#define DA_FLAGS_WORD "--internal-flags"

void da_print_help(const struct da_command *command);

/*
 * Prints the man page's title, and then its template from stdin. The lines @SYNOPSIS@, @COMMANDS@
 * and
 * @SETTINGS@ become what the tables say.
 */
void da_print_man_page(const struct da_command *const *commands, size_t count);

/*
 * Prints a line for each of a command's flags, for completion.bash: the flag, what follows it
 * (`nothing`, `file` or `value`), and the words that it accepts.
 */
void da_print_flags(const struct da_command *command);

/* Prints a paragraph indented to `indent`. The cursor is now in `column`. */
void da_print_wrapped(const char *text, int column, int indent);
