#include "cli/common/counters.h"

#include "stats/fields.h"

void da_counters_add(struct da_counters *total, const struct da_counters *part)
{
    uint64_t largest = da_max(total->largest_free_bytes, part->largest_free_bytes);
    for (size_t i = 0; i < DA_COUNT(da_fields); i++) {
        size_t offset = da_fields[i].offset;
        uint64_t sum = da_field_get(total, offset) + da_field_get(part, offset);
        da_field_set(total, offset, da_min(sum, INT64_MAX));
    }
    total->largest_free_bytes = largest;
}

double da_fragmentation(const struct da_counters *counters)
{
    if (counters->peak_held_bytes <= counters->peak_live_bytes)
        return 0;
    return 1 - (double)counters->peak_live_bytes / (double)counters->peak_held_bytes;
}
