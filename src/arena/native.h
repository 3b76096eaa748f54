/* The source for DA_NATIVE: every block is the driver's own, and is only counted. */
#pragma once

#include "arena/state.h"

extern const struct da_source da_native_source DA_HIDDEN;

/* Both need the lock. The limit has already counted the block. False without host memory. */
bool da_native_adopt(struct da_arena *arena, uint64_t address, uint64_t size);
/* For a block whose life has ended. */
void da_native_forget(struct da_arena *arena, struct da_block *block);
