/* The progress line, and the clocks. */
#include "cli/common/progress.h"

#include <stdbool.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define INTERVAL 0.1
#define BAR "####################"
#define WIPE "\r\033[K"

static bool showing;

static double read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

double da_seconds(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

double da_processor_seconds(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

void da_progress(const char *job, uint64_t done, uint64_t total)
{
    static double due;
    if (da_seconds() < due)
        return;
    due = da_seconds() + INTERVAL;
    showing = isatty(STDERR_FILENO);
    if (showing && total)
        fprintf(stderr, WIPE "%s: %.0f%% [%-*.*s]", job, 100 * (double)done / (double)total,
                (int)sizeof BAR - 1, (int)((double)(sizeof BAR - 1) * (double)done / (double)total),
                BAR);
    else if (showing)
        fprintf(stderr, WIPE "%s: %.0f MB", job, (double)done / 1e6);
}

void da_progress_end(void)
{
    if (showing)
        fputs(WIPE, stderr);
    showing = false;
}
