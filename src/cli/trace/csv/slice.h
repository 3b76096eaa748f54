/* Pieces of a row's text. */
#pragma once

#include "base/compiler.h"
#include "base/text.h"

struct da_slice {
    const char *start;
    const char *end;
};

DA_INLINE size_t da_slice_length(struct da_slice text)
{
    return (size_t)(text.end - text.start);
}

/* In any letter case. */
DA_INLINE bool da_slice_spells(struct da_slice text, const char *name)
{
    return da_name_matches(name, text.start, da_slice_length(text));
}

/* Takes one of `letters` off the front. */
DA_INLINE bool da_slice_take(struct da_slice *text, const char *letters)
{
    for (; text->start < text->end && *letters; letters++)
        if (*text->start == *letters)
            return text->start++;
    return false;
}

/* Appends leading digits to `value`, and says how many. Stops short of one that does not fit. */
DA_INLINE int da_slice_take_digits(struct da_slice *text, uint64_t *value)
{
    const char *at = text->start;
    uint64_t number = *value;
    for (unsigned digit; at < text->end && (digit = (unsigned)(*at - '0')) <= 9; at++) {
        if (DA_UNLIKELY(number >= UINT64_MAX / 10) && number > (UINT64_MAX - digit) / 10)
            break;
        number = number * 10 + digit;
    }
    int count = (int)(at - text->start);
    text->start = at;
    *value = number;
    return count;
}
