/*
 * The live bytes of many call stacks over a run of any length, in a fixed number of columns.
 *
 * A column ends once it has its share of the run's time or of its allocations. So neither a busy
 * start nor a long pause can take all the columns. When they run out, neighbours are merged.
 * Not thread-safe. The preloaded library and the report both use it.
 */
#pragma once

#include "base/compiler.h"

#define DA_MOST_COLUMNS 128

struct da_interval {
    uint64_t end; /* in microseconds; a column starts where the one before it ends */
    uint64_t allocations;
};

/* What one call stack had live in each column. */
struct da_levels {
    uint64_t lowest[DA_MOST_COLUMNS];
    /* At the moment when the column's total was highest, so the stacks add up to that total. */
    uint64_t at_high[DA_MOST_COLUMNS];
};

/* One call stack's part of a history. Start it zeroed, and do not move it. */
struct da_series {
    struct da_levels levels; /* whole only after da_series_finish() */

    /* Private. The levels are filled in lazily, at the series' next change. */
    uint64_t live;
    size_t column;
    uint64_t highs_seen;
    bool is_listed;
    struct da_series *next;
};

/* Empty when zeroed. */
struct da_history {
    struct da_interval columns[DA_MOST_COLUMNS];

    /* Private. */
    size_t open; /* the column that changes go to */
    uint64_t live;
    uint64_t highs; /* how often a column's total has set a record */
    struct {
        uint64_t total;
        uint64_t number; /* the value of `highs` then */
    } records[DA_MOST_COLUMNS];
    struct da_interval share;
    struct da_series *series;
};

enum da_change {
    DA_BLOCK_ALLOCATED,
    DA_BLOCK_ENDED,
    DA_BLOCK_INHERITED /* it was live before the history began */
};

/* `now` is in microseconds, and never goes back. Takes constant time, amortised. */
void da_history_note(struct da_history *history, struct da_series *series, enum da_change change,
                     uint64_t size, uint64_t now);

/*
 * Makes the columns ready to read, and returns their number. The last has no allocation, and runs
 * from the last change until `now`. More changes may follow.
 */
size_t da_history_finish(struct da_history *history, uint64_t now);
/* Does the same for the levels of one series. */
void da_series_finish(const struct da_history *history, struct da_series *series);
