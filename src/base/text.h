/* Helpers for text that need no malloc and no locale. */
#pragma once

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/compiler.h"

/* Text that is put together in a buffer of fixed size. What does not fit is cut off. */
struct da_text {
    char *data;
    size_t length;
    size_t size;
};

DA_PRINTF(2, 3) static inline void da_put(struct da_text *text, const char *format, ...)
{
    size_t room = text->size - text->length;
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text->data + text->length, room, format, arguments);
    va_end(arguments);
    text->length += da_min((size_t)length, room - 1);
}

/*
 * Whether `length` bytes of `text` spell `name`, in any letter case and with `_` for `-`.
 * The program's locale has no say.
 */
bool da_name_matches(const char *name, const char *text, size_t length);

static inline bool da_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* The bytes in the character that starts a terminated string, or 0 if they are not UTF-8. */
static inline size_t da_utf8_length(const char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    return code < least[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) ? 0
                                                                                        : length;
}

/* Replaces with '?' each byte that could break a line or steer a terminal, or is not UTF-8. */
static inline void da_make_printable(char *text)
{
    while (*text) {
        const unsigned char *bytes = (const unsigned char *)text;
        size_t length = da_utf8_length(text);
        if (!length || bytes[0] < ' ' || bytes[0] == 0x7f || (bytes[0] == 0xc2 && bytes[1] < 0xa0))
            *text++ = '?';
        else
            text += length;
    }
}

/* Writes a code point as one to four bytes of UTF-8, and returns how many. */
static inline size_t da_utf8_put(char *text, uint32_t code)
{
    static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
    size_t followers = (size_t)(code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    for (size_t i = followers; i; i--, code >>= 6)
        text[i] = (char)(0x80 | (code & 0x3f));
    text[0] = (char)(leads[followers] | code);
    return followers + 1;
}

/* The part of a path after its last slash. */
static inline const char *da_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}
