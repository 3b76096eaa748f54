/* The limits that a report holds each process to. */
#pragma once

#include <jansson.h>

#include "cli/common/command.h"
#include "cli/report/profile.h"

#define DA_EXIT_OVER_LIMIT 3

/* There is a limit for each figure up to DA_CALLS. */
#define DA_LIMITS (DA_CALLS + 1)

struct da_limit {
    const char *flag;
    const char *text; /* as it was given; NULL for no limit */
    bool is_margin;   /* over the base's figure */
    uint64_t amount;
    double percent; /* of the base's figure */
};

/* Reads `text`. False after a usage error. */
bool da_limit_parse(struct da_limit *limit, enum da_figure figure, bool has_base);

/*
 * Holds a process to a limit, and appends a sentence to `excesses` if it is past it. `base` may be
 * NULL. False, after a message, if a figure is missing.
 */
bool da_limit_apply(const struct da_limit *limit, enum da_figure figure,
                    const struct da_profile *profile, const struct da_profile *base,
                    json_t *excesses);
