/* Shortening a function's name. The preloaded library and the report both use it. */
#pragma once

#include "base/text.h"

#define DA_LONGEST_SHORT_FUNCTION 120

/* Leaves out long template arguments and parameters, and cuts a name that is still too long. */
void da_put_short_function(struct da_text *text, const char *name);
