/*
 * Judging whether a line is still growing.
 *
 * Only the columns in which the process allocated count, so a pause does not hide a leak. In each,
 * a line has *kept* the least that it had live from then on. A spike is never kept, and what a full
 * cache keeps stops rising.
 */
#include "cli/report/lines.h"

#define PARTS 4
#define SECOND 1000000

/* A line has stopped once it has been level for this many times as long as it rose. */
#define LEVEL_FOR_RISING 20

/* A line's levels in the columns that are judged, and where each of those starts. */
struct course {
    size_t last;
    uint64_t lowest[DA_MOST_COLUMNS];
    uint64_t kept[DA_MOST_COLUMNS];
    struct da_interval
        start[DA_MOST_COLUMNS]; /* the end of the one before, and all calls until then */
};

/*
 * A program may free everything as it ends, as Python does. So the course stops at the fullest
 * column of its last eighth.
 */
static void leave_out_ending(struct course *course, const struct da_profile *profile,
                             const size_t *columns)
{
    size_t first = course->last - da_min(course->last, da_max(course->last / 8, 2));
    size_t end = course->last;
    uint64_t most = 0;
    for (size_t i = first; i <= end; i++) {
        uint64_t total = profile->lowest_totals[columns[i]];
        course->last = total >= most ? i : course->last;
        most = da_max(most, total);
    }
}

static bool follow(struct course *course, const struct da_line *line)
{
    const struct da_profile *profile = line->profile;
    size_t columns[DA_MOST_COLUMNS];
    size_t count = 0;
    struct da_interval start = {0};
    for (size_t i = 0; i < profile->column_count; i++) {
        if (profile->columns[i].allocations) {
            course->lowest[count] = line->sum.levels->lowest[i];
            course->start[count] = start;
            columns[count++] = i;
            start.end = profile->columns[i].end;
            start.allocations += profile->columns[i].allocations;
        }
    }
    if (!count)
        return false;
    course->last = count - 1;
    leave_out_ending(course, profile, columns);
    uint64_t kept = UINT64_MAX;
    for (size_t i = course->last + 1; i--;)
        course->kept[i] = kept = da_min(kept, course->lowest[i]);
    return true;
}

/* A pattern that repeats has fallen in the last two thirds of the run, and a start-up has not. */
static uint64_t deepest_fall(const struct course *course)
{
    uint64_t highest = 0;
    uint64_t fall = 0;
    for (size_t i = course->last / 3; i <= course->last; i++) {
        highest = da_max(highest, course->lowest[i]);
        fall = da_max(fall, highest - course->lowest[i]);
    }
    return fall;
}

static uint64_t rise_over(const struct course *course, size_t columns)
{
    return course->kept[course->last] - course->kept[course->last - columns];
}

static bool rises_in_each_part(const struct course *course, size_t columns)
{
    for (size_t part = 0; part < PARTS; part++)
        if (rise_over(course, columns * (part + 1) / PARTS) ==
            rise_over(course, columns * part / PARTS))
            return false;
    return true;
}

/*
 * Whether the last part of these columns rose by under a third of the average, as a cache's does.
 */
static bool is_levelling_off(const struct course *course, size_t columns)
{
    size_t part = columns / PARTS;
    return 3 * (double)rise_over(course, part) * (double)columns <
           (double)rise_over(course, columns) * (double)part;
}

/* A program that loads its data and then computes for long allocates last while it is growing. */
static bool has_stopped(const struct course *course, const struct da_profile *profile)
{
    size_t first = 0;
    size_t last = course->last;
    while (first < last && course->kept[first + 1] == course->kept[0])
        first++;
    while (last > first && course->kept[last - 1] == course->kept[last])
        last--;
    uint64_t level = profile->columns[profile->column_count - 1].end - course->start[last].end;
    return level > SECOND &&
           level / LEVEL_FOR_RISING > course->start[last].end - course->start[first].end;
}

/*
 * A line grows if it rose in each quarter of the last two thirds of the run, and by more than twice
 * its deepest fall. For a leak that began late, the last third or sixth will do.
 */
void da_judge_growth(struct da_line *line)
{
    struct course course;
    if (!follow(&course, line))
        return;
    size_t longest = course.last * 2 / 3;
    if (longest < PARTS || is_levelling_off(&course, longest) ||
        has_stopped(&course, line->profile))
        return;
    for (size_t columns = longest; columns >= longest / 4 && !line->is_growing; columns /= 2) {
        struct da_interval from = course.start[course.last - columns];
        struct da_interval to = course.start[course.last];
        line->rise = rise_over(&course, columns);
        line->during = (struct da_interval){to.end - from.end, to.allocations - from.allocations};
        line->is_growing =
            rises_in_each_part(&course, columns) && line->rise / 2 > deepest_fall(&course);
    }
}
