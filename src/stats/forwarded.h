/*
 * The counters and the trace of the blocks that the driver serves, by kind and device. Thread-safe.
 */
#pragma once

#include "arena/counters.h"
#include "stats/block_map.h"

/*
 * Counts one event. Device memory is counted only under the native strategy, since otherwise its
 * counters are the arenas'.
 */
void da_forwarded_count(const struct da_block_entry *block, enum da_action action);
/* Only the native strategy is traced. A row must be written while the address is the block's. */
void da_forwarded_trace(const struct da_block_entry *block, enum da_action action);
