/* Reading times of day, and times since the epoch. */
#include "cli/trace/csv/times.h"

#include <string.h>

/* In nanoseconds. */
#define MICROSECOND UINT64_C(1000)
#define SECOND UINT64_C(1000000000)

#define DAY (UINT64_C(86400) * 1000000)
#define DATE "2000-01-01T"

/* In seconds, 1973. A thousand times as much is past the year 5000, and so is another unit. */
#define EARLIEST_EPOCH UINT64_C(100000000)

void da_clock_set_unit(struct da_clock *clock, struct da_slice name)
{
    static const struct {
        const char *name;
        uint64_t nanoseconds;
    } units[] = {{"s", SECOND},
                 {"sec", SECOND},
                 {"seconds", SECOND},
                 {"ms", SECOND / 1000},
                 {"us", MICROSECOND},
                 {"\xc2\xb5s", MICROSECOND},
                 {"ns", 1}};
    for (size_t i = 0; i < DA_COUNT(units); i++)
        if (da_slice_spells(name, units[i].name))
            clock->unit = units[i].nanoseconds;
}

/* The decimals that end `text`, if any, in millionths. False if anything else is left. */
static bool read_millionths(struct da_slice text, uint64_t *millionths)
{
    *millionths = 0;
    int decimals = da_slice_take(&text, ".,:") ? da_slice_take_digits(&text, millionths) : 0;
    for (; decimals < 6; decimals++)
        *millionths *= 10;
    for (; decimals > 6; decimals--)
        *millionths /= 10;
    return text.start == text.end;
}

static bool read_time_of_day(struct da_slice text, uint64_t *microseconds)
{
    if (da_slice_length(text) > strlen(DATE) && text.start[strcspn(DATE, "-")] == '-') {
        text.start += strlen(DATE);
        text.end -= text.end[-1] == 'Z';
    }
    uint64_t seconds = 0;
    for (int i = 0; i < 3; i++) {
        uint64_t part = 0;
        if ((i && !da_slice_take(&text, ":")) || !da_slice_take_digits(&text, &part) ||
            part > (i ? 60 : 23))
            return false;
        seconds = seconds * 60 + part;
    }
    bool whole = read_millionths(text, microseconds);
    *microseconds += seconds * 1000000;
    return whole;
}

/* The unit, in nanoseconds, in which a count is a recent date. 0 if it is too small to be one. */
static uint64_t unit_of_epoch(uint64_t count)
{
    uint64_t unit = SECOND;
    for (; count >= 1000 * EARLIEST_EPOCH; count /= 1000)
        unit /= 1000;
    return count >= EARLIEST_EPOCH ? unit : 0;
}

static bool read_number(struct da_slice text, uint64_t unit, uint64_t *microseconds)
{
    uint64_t count = 0;
    uint64_t millionths;
    uint64_t nanoseconds;
    if (!da_slice_take_digits(&text, &count) || !read_millionths(text, &millionths))
        return false;
    unit = unit ? unit : unit_of_epoch(count);
    if (!unit || __builtin_mul_overflow(count, unit, &nanoseconds))
        return false;
    *microseconds = nanoseconds / MICROSECOND + millionths * unit / SECOND;
    return true;
}

/* Threads may log a little out of order. A time of day that is a long way back is the next day. */
static uint64_t step_to(const struct da_clock *clock, uint64_t time)
{
    if (!clock->in_days)
        return da_less_or_zero(time, clock->latest);
    uint64_t step = (time + 2 * DAY - clock->latest) % DAY;
    return step < DAY - DAY / 24 ? step : 0;
}

uint64_t da_clock_advance(struct da_clock *clock, struct da_slice time)
{
    uint64_t now;
    bool in_days = read_time_of_day(time, &now);
    if (!in_days && !read_number(time, clock->unit, &now))
        return clock->elapsed;
    if (!clock->started)
        *clock = (struct da_clock){clock->unit, true, in_days, now, 0};
    uint64_t step = in_days == clock->in_days ? step_to(clock, now) : 0;
    if (step) {
        clock->latest = now;
        clock->elapsed += step;
    }
    return clock->elapsed;
}
