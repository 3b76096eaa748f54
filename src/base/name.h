#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Whether `length` bytes of `text` spell `name`, in any letter case and with `_` for `-`.
 * The program's locale has no say.
 */
bool da_name_matches(const char *name, const char *text, size_t length);
