/* The counters by their names in JSON, for everything that writes or reads them. */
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
    {DA_FIELD(dropped_bytes)},      {DA_FIELD(host_bytes)},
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
