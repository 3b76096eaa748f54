/* What the report draws of a trace. Its size does not grow with the trace's length. */
#pragma once

#include <jansson.h>

#include "cli/playback/comparison.h"

/* Replays the trace under the recommended strategy, or else the first compared. */
json_t *da_chart_data_json(struct da_comparison *comparison);
