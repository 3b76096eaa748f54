/* Arithmetic on arenas' counters. */
#pragma once

#include "arena/counters.h"

/* Sums, but keeps the largest free block of either. */
void da_counters_add(struct da_counters *total, const struct da_counters *part);

/* The share of the peak held that the peak live did not need, from 0 to 1. */
double da_fragmentation(const struct da_counters *counters);
