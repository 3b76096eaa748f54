/* The rest of devalloc, found from where this command is: in a build tree or under any prefix. */
#pragma once

#include <limits.h>
#include <stdbool.h>

/* Each gives false after a message. */
bool da_find_shim(char path[PATH_MAX]);
bool da_find_conformance(char path[PATH_MAX]);
bool da_find_simulator(char folder[PATH_MAX]);

/* These change the environment, for the programs that this one starts. */
bool da_use_shim(void);
void da_drop_shim(void);
bool da_use_simulator(void);

/* Sets a variable to two lists, with a colon between. Either may be NULL. Returns true. */
bool da_set_list(const char *variable, const char *first, const char *second);
