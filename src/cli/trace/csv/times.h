/* The times in a trace, which count on from its first row and never fall. */
#pragma once

#include "cli/trace/csv/slice.h"

/* Start one zeroed. */
struct da_clock {
    uint64_t unit; /* of a time that is a number, in nanoseconds; 0 if the trace names none */
    bool started;
    bool in_days;    /* the first was a time of day */
    uint64_t latest; /* these two are microseconds */
    uint64_t elapsed;
};

/* Takes "s", "ms", "us", "ns" and the like. Anything else changes nothing. */
void da_clock_set_unit(struct da_clock *clock, struct da_slice name);

/*
 * Takes HH:MM:SS.ffffff, after a date or not, or a number: in the clock's unit, or else since the
 * epoch, in the unit that its magnitude shows. A replay can do without times, so anything else is
 * passed over. Returns the microseconds since the first.
 */
uint64_t da_clock_advance(struct da_clock *clock, struct da_slice time);
