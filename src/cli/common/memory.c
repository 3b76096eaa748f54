/* Allocation that ends the command when it fails. */
#include "cli/common/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"

void da_out_of_memory(void)
{
    da_message("out of host memory");
    exit(EXIT_FAILURE);
}

void *da_zeroed(size_t count, size_t size)
{
    void *memory = calloc(da_max(count, 1), size);
    if (!memory)
        da_out_of_memory();
    return memory;
}

void *da_reach(void *array, size_t *capacity, size_t index, size_t size)
{
    if (index < *capacity)
        return array;
    size_t larger = 2 * index + 16;
    char *grown = reallocarray(array, larger, size);
    if (!grown)
        da_out_of_memory();
    memset(grown + *capacity * size, 0, (larger - *capacity) * size);
    *capacity = larger;
    return grown;
}

char *da_format(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        da_out_of_memory();
    return text;
}
