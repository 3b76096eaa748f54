/* Opening, filling and merging the columns of a history. */
#include "profile/history.h"

#include <assert.h>

#define SHORTEST_COLUMN_MICROSECONDS 1000
#define MOST_AFTER_MERGING (DA_MOST_COLUMNS * 3 / 4)

static uint64_t start_of(const struct da_history *history, size_t column)
{
    return column ? history->columns[column - 1].end : 0;
}

/* Fills in what has happened since the series last changed. Its live bytes were constant. */
static void catch_up(const struct da_history *history, struct da_series *series)
{
    struct da_levels *levels = &series->levels;
    if (history->records[series->column].number > series->highs_seen)
        levels->at_high[series->column] = series->live;
    while (series->column < history->open) {
        series->column++;
        levels->lowest[series->column] = levels->at_high[series->column] = series->live;
    }
    series->highs_seen = history->highs;
}

/*
 * Chooses the column that each one merges into, so that none gets more than `share` by merging.
 * Returns how many there will be.
 */
static size_t plan_merging(const struct da_history *history, struct da_interval share, size_t *into)
{
    size_t count = 0;
    uint64_t start = 0;
    uint64_t allocations = 0;
    for (size_t i = 0; i <= history->open; i++) {
        const struct da_interval *column = &history->columns[i];
        allocations += column->allocations;
        if (!i || column->end - start > share.end || allocations > share.allocations) {
            count++;
            start = start_of(history, i);
            allocations = column->allocations;
        }
        into[i] = count - 1;
    }
    return count;
}

/*
 * Finds the smallest share that frees a quarter of the columns. Two neighbours that stay apart have
 * more than a share of something, so a share of 1/n leaves at most 4n + 1, and the search ends.
 */
static void choose_share(struct da_history *history, size_t *into)
{
    struct da_interval all = {history->columns[history->open].end, 0};
    for (size_t i = 0; i <= history->open; i++)
        all.allocations += history->columns[i].allocations;
    for (uint64_t parts = MOST_AFTER_MERGING;; parts -= parts / 8) {
        history->share = (struct da_interval){all.end / parts + 1, all.allocations / parts + 1};
        if (plan_merging(history, history->share, into) <= MOST_AFTER_MERGING)
            return;
        assert(4 * parts + 1 > MOST_AFTER_MERGING);
    }
}

static void merge_series(const struct da_history *history, struct da_series *series,
                         const size_t *into)
{
    struct da_levels *levels = &series->levels;
    uint64_t highest = 0;
    catch_up(history, series);
    for (size_t i = 0; i <= history->open; i++) {
        bool is_first = !i || into[i] != into[i - 1];
        if (is_first || levels->lowest[i] < levels->lowest[into[i]])
            levels->lowest[into[i]] = levels->lowest[i];
        if (is_first || history->records[i].total > highest) {
            highest = history->records[i].total;
            levels->at_high[into[i]] = levels->at_high[i];
        }
    }
    series->column = into[history->open];
}

static void merge(struct da_history *history)
{
    size_t into[DA_MOST_COLUMNS];
    choose_share(history, into);
    for (struct da_series *series = history->series; series; series = series->next)
        merge_series(history, series, into);
    for (size_t i = 1; i <= history->open; i++) {
        bool is_first = into[i] != into[i - 1];
        struct da_interval column = history->columns[i];
        column.allocations += is_first ? 0 : history->columns[into[i]].allocations;
        history->columns[into[i]] = column;
        if (is_first || history->records[i].total > history->records[into[i]].total)
            history->records[into[i]] = history->records[i];
    }
    history->open = into[history->open];
}

static void set_record(struct da_history *history)
{
    history->records[history->open].total = history->live;
    history->records[history->open].number = ++history->highs;
}

/* One column is kept spare for da_history_finish(). */
static void open_column(struct da_history *history, uint64_t now)
{
    if (history->open + 2 == DA_MOST_COLUMNS)
        merge(history);
    history->columns[++history->open] = (struct da_interval){now, 0};
    set_record(history);
}

/* A pause gets a column of its own, so that a short spike before it is not drawn across it. */
static void advance(struct da_history *history, bool is_allocation, uint64_t now)
{
    uint64_t longest = da_max(history->share.end, SHORTEST_COLUMN_MICROSECONDS);
    struct da_interval open = history->columns[history->open];
    assert(now >= open.end);
    bool is_full = now - start_of(history, history->open) > longest ||
                   (is_allocation && open.allocations >= da_max(history->share.allocations, 1));
    if (now - open.end > longest)
        open_column(history, now);
    if (is_full)
        open_column(history, now);
    history->columns[history->open].end = now;
    history->columns[history->open].allocations += is_allocation;
}

void da_history_note(struct da_history *history, struct da_series *series, enum da_change change,
                     uint64_t size, uint64_t now)
{
    advance(history, change == DA_BLOCK_ALLOCATED, now);
    if (!series->is_listed) {
        series->is_listed = true;
        series->next = history->series;
        history->series = series;
    }
    catch_up(history, series);
    uint64_t difference = change == DA_BLOCK_ENDED ? -size : size;
    series->live += difference;
    history->live += difference;
    uint64_t *lowest = &series->levels.lowest[history->open];
    *lowest = da_min(*lowest, series->live);
    if (history->live > history->records[history->open].total)
        set_record(history);
}

size_t da_history_finish(struct da_history *history, uint64_t now)
{
    history->columns[history->open + 1] = (struct da_interval){now, 0};
    return history->open + 2;
}

void da_series_finish(const struct da_history *history, struct da_series *series)
{
    catch_up(history, series);
    series->levels.lowest[history->open + 1] = series->live;
    series->levels.at_high[history->open + 1] = series->live;
}
