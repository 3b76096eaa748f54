/* Profiles for the page, from folded stacks, from pprof files and from snapshots. */
#pragma once

#include <jansson.h>

#include "cli/common/file.h"

#define DA_DEEPEST_SHOWN_STACK 4096

/*
 * An empty sum of profiles. It has the "files", their frames' "names", and "stacks", each of which
 * is its bytes and then its frames' positions among the names, outermost first.
 */
json_t *da_profile_create(void);
/* Drops the index of names that adding needs, and returns the profile. Takes NULL too. */
json_t *da_profile_finish(json_t *profile);

/* Returns the new stack, which stays the profile's. */
json_t *da_profile_add_stack(json_t *profile, uint64_t bytes);
/* The name is "function (file:line)", "function (file)" for line 0, or the function alone. */
void da_profile_add_frame(json_t *profile, json_t *stack, const char *function, const char *file,
                          uint64_t line);

/* Whether a line, without its end, is a stack and a number. */
bool da_is_folded_stack(const char *line, size_t length);
/* Whether a file that is still unread starts as devalloc's pprof files do. */
bool da_is_pprof(const struct da_input *input);

/* Each is false after a message. */
bool da_profile_add_folded(json_t *profile, struct da_file *file);
bool da_profile_add_pprof(json_t *profile, struct da_file *file);
