/* Writing a process's statistics at its end. Uses libc alone, and never malloc. */
#pragma once

#include "stats/stats_formats.h"

#define DA_STATS_VARIABLE "DEVALLOC_STATS"

/* Writes where the subject's settings say. A failure gives one warning and nothing else. */
void da_stats_write(const struct da_stats *stats);
