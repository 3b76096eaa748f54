/* AddressSanitizer, as GCC links it, stops a program in which another library is loaded first. */
#pragma once

/*
 * Changes the environment, once LD_PRELOAD is otherwise complete. `library` is the sanitizer that
 * the program needs, or empty.
 */
void da_make_way_for_sanitizer(const char *library);
