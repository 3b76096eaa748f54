/*
 * The values in a trace's fields. Each function may read 8 bytes past a field's start, and gives
 * false for anything else.
 */
#pragma once

#include "arena/counters.h"
#include "base/kind.h"
#include "cli/trace/csv/slice.h"

bool da_read_action(struct da_slice text, enum da_action *action);

/* "4096", "0x1000", or as a data frame saves it: "4096.0", "4.096e3". Nothing ambiguous. */
bool da_read_count(struct da_slice text, uint64_t *count);

/* Hexadecimal, decimal, or "(nil)" for 0. */
bool da_read_pointer(struct da_slice text, uint64_t *pointer);

/* "device", "pinned" or "managed". */
bool da_read_kind(struct da_slice text, enum da_kind *kind);

/* Whether text that is no value is how one starts, as in a line that was cut off. */
bool da_starts_value(struct da_slice text);
