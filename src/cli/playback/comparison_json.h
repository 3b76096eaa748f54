/* What `devalloc replay --json` prints, which the report's page also holds. */
#pragma once

#include <jansson.h>

#include "cli/playback/comparison.h"

json_t *da_comparison_json(const struct da_comparison *comparison);
