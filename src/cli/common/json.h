/* What the commands add to Jansson. */
#pragma once

#include <jansson.h>

#include "arena/counters.h"

/* From now on, running out of memory ends the command, so no call needs checking for that. */
void da_json_start(void);

/* A JSON string, in which bytes that are not UTF-8 become U+FFFD. */
json_t *da_json_text(const char *text);

json_t *da_json_count(uint64_t count);

/* Adds every counter to `object`, and returns it. */
json_t *da_json_counters(json_t *object, const struct da_counters *counters);

/* Prints a value and a line end on stdout, and releases the value. */
void da_json_print(json_t *value);
