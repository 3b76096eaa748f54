/* The usual source: regions from the backing, with a heap for each group of sizes. */
#pragma once

#include "arena/state.h"

extern const struct da_source da_regions_source DA_HIDDEN;
