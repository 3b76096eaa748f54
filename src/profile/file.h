/* The file of DEVALLOC_PROFILE. Thread-safe. Each function does nothing without that setting. */
#pragma once

#include <stdbool.h>

/* Whether the file is in pprof's format, which has a history. */
bool da_profile_is_pprof(void);

/*
 * After each allocation, with no lock held. The first call starts the thread that keeps the file
 * current, and so may call malloc. Any call may write the file.
 */
void da_profile_follow_peak(void);

/* Has later writes include the reason for the last out-of-memory. The text must last. */
void da_profile_note_failure(const char *line);

/* Call the next two through da_on_own_stack(). They call neither malloc nor the loader. */

/* Writes any change now, unless the file is a pipe. Returns its path, or NULL if it has none. */
const char *da_profile_catch_up(void);

/* At the end of the process: writes the profile for the last time, and to a pipe the only time. */
void da_profile_write(void);
