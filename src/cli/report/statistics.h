/* One process's JSON statistics, from this release or an earlier one. */
#pragma once

#include <jansson.h>

#include "arena/counters.h"
#include "cli/report/profile.h"

struct da_statistics {
    json_t *labels; /* the file's name, and what it says of the process; the caller releases it */
    struct da_counters kinds[DA_KINDS]; /* each summed over devices */
};

/* Also fills `profile`. False after a message; `labels` is then NULL. */
bool da_statistics_read(struct da_statistics *statistics, struct da_profile *profile,
                        struct da_file *file);

/* The sum of many processes, and those that stand out. `count` is not 0. */
json_t *da_ranks_json(const struct da_statistics *ranks, size_t count);
