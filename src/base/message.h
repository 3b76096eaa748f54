/* Output from inside someone else's process. All thread-safe; errno is left alone. */
#pragma once

#include "base/compiler.h"

/*
 * Writes everything, or returns the error number. A closed pipe or a file size limit raises no
 * signal, and the thread cannot be cancelled here.
 */
int da_write_all(int descriptor, const void *data, size_t size);

/*
 * Notes which file stderr is. From then on nothing is written to a file that the program has put in
 * its place: a log cannot be told from data that got descriptor 2.
 */
void da_stderr_note(void);
bool da_stderr_is_original(void);

/* As da_write_all(), if stderr is the original one. */
void da_write_stderr(const void *data, size_t size);

/* One line on stderr, in one write, after "devalloc: ". Control characters become '?'. */
void da_message(const char *format, ...) DA_PRINTF(1, 2);

/* The ending of a noun that is counted. */
static inline const char *da_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

struct da_size_text {
    char text[24];
};

/* Seconds with this many decimals, up to 9, whatever the locale. */
struct da_size_text da_seconds_text(uint64_t nanoseconds, int decimals);

/* "512 B" or "1.50 GiB", whatever the locale. Use as da_size_text(bytes).text in a call. */
struct da_size_text da_size_text(uint64_t bytes);
