/* The counters by their names in JSON, for everything that writes, reads or adds them. */
#pragma once

#include <string.h>

#include "arena/counters.h"
#include "base/compiler.h"

#define DA_SCHEMA 1

struct da_field {
    const char *name;
    size_t offset; /* in struct da_counters */
};

#define DA_FIELD(member) #member, offsetof(struct da_counters, member)

static const struct da_field da_fields[] = {
    {DA_FIELD(allocations)},        {DA_FIELD(frees)},           {DA_FIELD(failures)},
    {DA_FIELD(live_blocks)},        {DA_FIELD(live_bytes)},      {DA_FIELD(peak_live_bytes)},
    {DA_FIELD(held_bytes)},         {DA_FIELD(peak_held_bytes)}, {DA_FIELD(largest_free_bytes)},
    {DA_FIELD(driver_allocations)}, {DA_FIELD(driver_frees)},    {DA_FIELD(dropped_blocks)},
    {DA_FIELD(dropped_bytes)},      {DA_FIELD(host_bytes)},      {DA_FIELD(overhead_calls)},
    {DA_FIELD(keep_calls)},         {DA_FIELD(trade_calls)},
};

static inline uint64_t da_field_get(const struct da_counters *counters, size_t offset)
{
    uint64_t value;
    memcpy(&value, (const char *)counters + offset, sizeof value);
    return value;
}

static inline void da_field_set(struct da_counters *counters, size_t offset, uint64_t value)
{
    memcpy((char *)counters + offset, &value, sizeof value);
}

/* Sums without wrapping, but keeps the larger free block. */
static inline void da_counters_add(struct da_counters *total, const struct da_counters *part)
{
    uint64_t largest = da_max(total->largest_free_bytes, part->largest_free_bytes);
    for (size_t i = 0; i < DA_COUNT(da_fields); i++) {
        size_t offset = da_fields[i].offset;
        uint64_t sum = da_field_get(total, offset);
        da_field_set(total, offset, sum + da_min(da_field_get(part, offset), UINT64_MAX - sum));
    }
    total->largest_free_bytes = largest;
}

/* The share of the peak held that the peak live did not need, from 0 to 1. */
static inline double da_fragmentation(const struct da_counters *counters)
{
    if (counters->peak_held_bytes <= counters->peak_live_bytes)
        return 0;
    return 1 - (double)counters->peak_live_bytes / (double)counters->peak_held_bytes;
}
