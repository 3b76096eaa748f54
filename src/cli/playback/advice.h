/* A comparison's recommendations, as variables to paste. The caller frees each; NULL for none. */
#pragma once

#include "cli/playback/comparison.h"

char *da_growing_advice(const struct da_comparison *comparison);
char *da_fixed_advice(const struct da_comparison *comparison);
