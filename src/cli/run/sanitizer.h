/* AddressSanitizer, as GCC links it, stops a program in which another library is loaded first. */
#ifndef DEVALLOC_CLI_RUN_SANITIZER_H
#define DEVALLOC_CLI_RUN_SANITIZER_H

/*
 * Changes the environment, once LD_PRELOAD is otherwise complete. `library` is the sanitizer that
 * the program needs, or empty.
 */
void da_make_way_for_sanitizer(const char *library);

#endif
