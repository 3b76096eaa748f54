/* Taking regions from the backing and giving them back, as the policy says. */
#pragma once

#include "arena/state.h"

/* The calls of these names in a da_source. New regions belong to `source`. */
struct da_allocation da_regions_grow(struct da_arena *arena, const struct da_source *source,
                                     uint64_t size, enum da_effort effort);
uint64_t da_regions_give_back(struct da_arena *arena, uint64_t amount);
