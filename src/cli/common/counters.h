/* Arithmetic on arenas' counters. */
#ifndef DEVALLOC_CLI_COUNTERS_H
#define DEVALLOC_CLI_COUNTERS_H

#include "arena/counters.h"

/* Sums, but keeps the largest free block of either. */
void da_counters_add(struct da_counters *total, const struct da_counters *part);

/* The share of the peak held that the peak live did not need, from 0 to 1. */
double da_fragmentation(const struct da_counters *counters);

#endif
