/* Summing many processes' statistics, and finding the outliers. */
#include "cli/report/statistics.h"

#include <stdlib.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "stats/fields.h"

/* An outlier is off the median by a quarter of it, and by five times what is usual. */
#define FEWEST_TO_COMPARE 3
#define SHARE_OF_MEDIAN 4
#define TIMES_USUAL 5

/* What is compared, and a difference that is too small to matter. */
static const struct measure {
    struct da_field field;
    uint64_t negligible;
} measures[] = {
    {{DA_FIELD(peak_held_bytes)}, DA_MIB}, {{DA_FIELD(peak_live_bytes)}, DA_MIB},
    {{DA_FIELD(allocations)}, 8},          {{DA_FIELD(driver_allocations)}, 8},
    {{DA_FIELD(live_bytes)}, DA_MIB},      {{DA_FIELD(failures)}, 0},
};

static int ascending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static uint64_t sort_for_median(uint64_t *values, size_t count)
{
    qsort(values, count, sizeof *values, ascending);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return da_max(a, b) - da_min(a, b);
}

/* Marks the processes that are far from the median by one measure, and returns that median. */
static uint64_t mark_outliers(json_t *processes, const struct da_statistics *ranks, size_t count,
                              const struct measure *measure)
{
    uint64_t *values = da_zeroed(count, sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = da_field_get(&ranks[i].kinds[DA_KIND_DEVICE], measure->field.offset);
    uint64_t median = sort_for_median(values, count);
    for (size_t i = 0; i < count; i++)
        values[i] = distance(values[i], median);
    uint64_t usual = sort_for_median(values, count);
    free(values);

    for (size_t i = 0; i < count && count >= FEWEST_TO_COMPARE; i++) {
        uint64_t off =
            distance(da_field_get(&ranks[i].kinds[DA_KIND_DEVICE], measure->field.offset), median);
        if (off > da_max(measure->negligible, median / SHARE_OF_MEDIAN) &&
            (double)off > TIMES_USUAL * (double)usual)
            json_array_append_new(json_object_get(json_array_get(processes, i), "outliers"),
                                  json_string(measure->field.name));
    }
    return median;
}

/* Adds the counters of device memory to `object`, and "kinds" with the others that were used. */
static json_t *with_counters(json_t *object, const struct da_counters kinds[DA_KINDS])
{
    json_t *others = json_object();
    for (size_t kind = DA_KIND_DEVICE + 1; kind < DA_KINDS; kind++)
        if (kinds[kind].allocations || kinds[kind].failures)
            json_object_set_new(others, da_kind_name(kind),
                                da_json_counters(json_object(), &kinds[kind]));
    json_object_set_new(object, "kinds", others);
    return da_json_counters(object, &kinds[DA_KIND_DEVICE]);
}

json_t *da_ranks_json(const struct da_statistics *ranks, size_t count)
{
    struct da_counters totals[DA_KINDS] = {0};
    json_t *processes = json_array();
    for (size_t i = 0; i < count; i++) {
        json_t *process = with_counters(json_copy(ranks[i].labels), ranks[i].kinds);
        json_object_set_new(process, "outliers", json_array());
        json_array_append_new(processes, process);
        for (size_t kind = 0; kind < DA_KINDS; kind++)
            da_counters_add(&totals[kind], &ranks[i].kinds[kind]);
    }
    json_t *medians = json_object();
    for (size_t i = 0; i < DA_COUNT(measures); i++)
        json_object_set_new(medians, measures[i].field.name,
                            da_json_count(mark_outliers(processes, ranks, count, &measures[i])));
    return json_pack("{s:o, s:o, s:o}", "processes", processes, "total",
                     with_counters(json_object(), totals), "medians", medians);
}
