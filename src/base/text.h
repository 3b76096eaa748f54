/* Text that is put together in a buffer of fixed size. What does not fit is cut off. */
#pragma once

#include <stdarg.h>
#include <stdio.h>

#include "base/compiler.h"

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
