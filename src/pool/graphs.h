/*
 * Memory for the allocations in graphs. The driver takes it at a launch or an upload, does not say
 * beforehand how much, and keeps it afterwards. All thread-safe.
 */
#pragma once

#include "arena/balance.h"
#include "driver/driver.h"

/* Notes an allocation or a free in a capture. They tell how much the next launch may take. */
void da_graph_allocated(struct da_balance *balance, uint64_t size);
void da_graph_freed(const struct da_balance *balance, uint64_t size);

/* These go around the launch or the upload of a graph. */
void da_before_graph(void);
CUresult da_after_graph(CUresult result);

/* Reads what a device's graphs hold into its balance, after a trim if `trims`. */
void da_recount_graphs(struct da_balance *balance, bool trims);
