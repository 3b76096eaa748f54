/* Writing a process's statistics at its end, as a table or as JSON. Never uses malloc. */
#pragma once

#include "base/text.h"
#include "stats/reading.h"

struct da_stats {
    const struct da_subject *subject;
    const struct da_reading *reading;
    bool intercepted; /* false when the driver was loaded and no call reached a hook */
    enum da_ending ending;
    bool bypassed; /* as in struct da_shared */
};

/* The statistics' `arenas` are device memory's. The rest goes by kind. */
static inline bool da_is_device_arena(const struct da_account_reading *account)
{
    return account->pooled && account->kind == DA_KIND_DEVICE;
}

/* Writes where the subject's settings say. A failure gives one warning and nothing else. */
void da_stats_write(const struct da_stats *stats);

void da_put_stats_table(struct da_text *text, const struct da_stats *stats);
void da_put_advice(struct da_text *text, const struct da_stats *stats);
void da_put_stats_json(struct da_text *text, const struct da_stats *stats);
