/* The file of DEVALLOC_PROFILE. Thread-safe, and calls neither the loader nor malloc. */
#pragma once

/*
 * After each allocation: rewrites the file once the peak has passed the written one by a tenth. So
 * a process that is killed leaves a profile, and the writes grow with the logarithm of the peak.
 */
void da_profile_follow_peak(void);

/*
 * Writes the profile as it is now. A pipe is written once, and only by this call. Returns the
 * file's path, or NULL if there is no profile.
 */
const char *da_profile_write(void);
