/* The statistics files of many processes: their sum, and those that stand out. */
#ifndef DEVALLOC_CLI_RANKS_H
#define DEVALLOC_CLI_RANKS_H

#include <jansson.h>
#include <stdbool.h>

/* By its name or its first bytes. A pipe is not looked into. */
bool da_is_statistics_file(const char *path);

/* `count` is not 0. NULL after an error in a file. */
json_t *da_ranks_json(char *const *paths, size_t count);

#endif
