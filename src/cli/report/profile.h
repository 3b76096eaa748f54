/* Folded stacks, as DEVALLOC_PROFILE writes them: "main;load;cudaMalloc 1048576". */
#pragma once

#include <jansson.h>

#include "cli/common/file.h"

#define DA_DEEPEST_STACK 4096

/* Whether a line, without its end, is a stack and a number. */
bool da_is_folded_stack(const char *line, size_t length);

/*
 * An empty sum of profiles, for the page. It has the "files", their frames' "names",
 * and "stacks", each of which is its bytes and then its frames' positions, outermost first.
 */
json_t *da_profile_create(void);

/* False after a message. */
bool da_profile_add(json_t *profile, struct da_file *file);
