/* The two formats of a profile. Neither calls the loader or malloc. */
#pragma once

#include "base/buffer.h"
#include "base/text.h"
#include "profile/frames.h"
#include "settings/path.h"

/*
 * Each adds a whole profile to `file`. False if the sites were in use, or the host had no memory.
 */

/* Folded stacks, such as `main;load;cudaMalloc 1048576`, of the bytes live at the peak. */
bool da_profile_fold(struct da_buffer *file);
/* pprof's profile.proto in a gzip wrapper, with four measures and a history for each stack. */
bool da_profile_encode_pprof(struct da_buffer *file, struct da_identity process,
                             const char *failure, bool is_final);

/* A native frame's function, or its file and offset if it has none. */
void da_put_function(struct da_text *text, const struct da_frame *frame);
