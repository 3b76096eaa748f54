/* The statistics of many processes: their sum, and those that stand out. */
#ifndef DEVALLOC_CLI_RANKS_H
#define DEVALLOC_CLI_RANKS_H

#include "cli/report/statistics.h"

/* `count` is not 0. */
json_t *da_ranks_json(const struct da_statistics *ranks, size_t count);

#endif
