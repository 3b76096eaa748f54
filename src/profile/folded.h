/*
 * The file of DEVALLOC_PROFILE: folded stacks, such as `main;load;cudaMalloc 1048576`, of the bytes
 * live at the peak. One thread at a time. Calls neither the loader nor malloc.
 */
#pragma once

/*
 * Writes the file, or replaces its contents if there has been a new peak since. A pipe is written
 * once. Returns the file's path, or NULL after a warning.
 */
const char *da_profile_write(void);
