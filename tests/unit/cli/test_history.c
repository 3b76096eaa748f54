/* A history against a plain list of all its changes. */
#include <string.h>

#include "profile/history.h"
#include "support/suite.h"

#define SERIES 5
#define CHANGES 6000

struct state {
    uint64_t time;
    bool is_allocation;
    uint64_t live[SERIES]; /* after the change */
    uint64_t total;
};

static struct state states[CHANGES + 1];
static struct da_history history;
static struct da_series series[SERIES];

/* Each change has a time of its own. Some series change far more often than others. */
static void change_at_random(struct random *random, size_t number, unsigned pause_bits)
{
    struct state *state = &states[number];
    *state = states[number - 1];
    size_t which = random_below(random, random_below(random, SERIES) + 1);
    state->time += random_size(random, random_below(random, 200) ? 6 : pause_bits);
    state->is_allocation = !state->live[which] || random_below(random, 2);
    uint64_t size = state->is_allocation ? random_size(random, 34)
                                         : 1 + random_below(random, state->live[which]);
    state->live[which] += state->is_allocation ? size : -size;
    state->total += state->is_allocation ? size : -size;
    da_history_note(&history, &series[which],
                    state->is_allocation ? DA_BLOCK_ALLOCATED : DA_BLOCK_ENDED, size, state->time);
}

/* Whether a column is exactly the states from `first` to `last`. */
static bool column_is(size_t column, size_t first, size_t last)
{
    size_t high = first;
    uint64_t allocations = 0;
    for (size_t i = first + 1; i <= last; i++) {
        allocations += states[i].is_allocation;
        high = states[i].total > states[high].total ? i : high;
    }
    bool agrees = allocations == history.columns[column].allocations;
    for (size_t one = 0; one < SERIES; one++) {
        uint64_t lowest = UINT64_MAX;
        for (size_t i = first; i <= last; i++)
            lowest = da_min(lowest, states[i].live[one]);
        agrees &= series[one].levels.lowest[column] == lowest &&
                  series[one].levels.at_high[column] == states[high].live[one];
    }
    return agrees;
}

static void check_columns(size_t changes)
{
    size_t count = da_history_finish(&history, states[changes].time + 1);
    ck_assert_uint_le(count, DA_MOST_COLUMNS);
    ck_assert_uint_ge(count, da_min(changes / 4, DA_MOST_COLUMNS / 4));
    for (size_t one = 0; one < SERIES; one++)
        da_series_finish(&history, &series[one]);
    size_t first = 0;
    for (size_t column = 0; column < count; column++) {
        size_t last = first;
        while (last < changes && states[last + 1].time <= history.columns[column].end)
            last++;
        /* A pause ends at the time of the next change, which belongs to the column after it. */
        if (last > first && !column_is(column, first, last))
            last--;
        ck_assert_msg(column_is(column, first, last), "column %zu after %zu changes", column,
                      changes);
        first = last;
    }
    ck_assert_uint_eq(first, changes);
}

START_TEST(every_column_is_exact_whenever_it_is_read)
{
    struct random random = random_start("history");
    for (unsigned pause_bits = 4; pause_bits <= 36; pause_bits += 4) {
        memset(&history, 0, sizeof history);
        memset(series, 0, sizeof series);
        for (size_t number = 1; number <= CHANGES; number++) {
            change_at_random(&random, number, pause_bits);
            if (number == CHANGES || !random_below(&random, 400))
                check_columns(number);
        }
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("history");
    TCase *cases = tcase_create("all");
    tcase_add_test(cases, every_column_is_exact_whenever_it_is_read);
    suite_add_tcase(suite, cases);
    return suite;
}
