/* The statistics of many processes: their sum, and those that stand out. */
#pragma once

#include "cli/report/statistics.h"

/* `count` is not 0. */
json_t *da_ranks_json(const struct da_statistics *ranks, size_t count);
