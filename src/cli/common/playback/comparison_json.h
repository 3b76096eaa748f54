/* What `devalloc replay --json` prints, which the report's page also holds. */
#ifndef DEVALLOC_CLI_COMPARISON_JSON_H
#define DEVALLOC_CLI_COMPARISON_JSON_H

#include <jansson.h>

#include "cli/common/playback/comparison.h"

json_t *da_comparison_json(const struct da_comparison *comparison);

#endif
