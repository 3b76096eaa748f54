/* The times of each way, and whether one way is really faster than another. */
#include "cli/compare/trial.h"

/* Less than this is no reason to change anything, however steady the machine. */
#define LEAST_GAP 0.02
/* A gap of this much between medians is worth more runs. */
#define LARGE_GAP 0.1
/* Chance puts a normal variable this many deviations above its mean one time in forty. */
#define DEVIATIONS 1.96

void da_add_time(struct da_way *way, double seconds)
{
    /* The first run after the warm-up takes the warm-up's place. */
    way->runs = da_max(way->rounds++, 1);
    size_t place = way->runs - 1;
    for (; place && way->seconds[place - 1] > seconds; place--)
        way->seconds[place] = way->seconds[place - 1];
    way->seconds[place] = seconds;
}

double da_median(const struct da_way *way)
{
    return (way->seconds[(way->runs - 1) / 2] + way->seconds[way->runs / 2]) / 2;
}

/* Among all pairs of a run of each, those in which `way` was faster. */
static double count_wins(const struct da_way *way, const struct da_way *other)
{
    size_t wins = 0;
    for (size_t i = 0, faster = 0; i < other->runs; i++) {
        while (faster < way->runs && way->seconds[faster] < other->seconds[i])
            faster++;
        wins += faster;
    }
    return (double)wins;
}

/*
 * The Mann-Whitney test, by its normal approximation. It looks only at the order of the times, so
 * how slow an odd run was makes no difference.
 */
bool da_is_clearly_faster(const struct da_way *way, const struct da_way *other)
{
    double pairs = (double)(way->runs * other->runs);
    double lead = count_wins(way, other) - pairs / 2 - 0.5;
    double variance = pairs * (double)(way->runs + other->runs + 1) / 12;
    return da_median(way) < (1 - LEAST_GAP) * da_median(other) && lead > 0 &&
           lead * lead > DEVIATIONS * DEVIATIONS * variance;
}

bool da_may_be_faster(const struct da_way *way, const struct da_way *other)
{
    return da_median(way) < (1 - LARGE_GAP) * da_median(other) && !da_is_clearly_faster(way, other);
}
