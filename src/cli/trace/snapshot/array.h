/* Arrays that grow by doubling. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/compiler.h"

/*
 * Makes room for `count` elements. `array` is the address of the pointer to them.
 * False, with nothing changed, when the host has no memory.
 */
static inline bool da_array_reserve(void *array, uint32_t *capacity, uint64_t count, size_t size)
{
    if (DA_LIKELY(count <= *capacity))
        return true;
    uint64_t larger = da_max(count, da_min(2 * (uint64_t)*capacity, UINT32_MAX));
    char *elements;
    memcpy(&elements, array, sizeof elements);
    elements = larger <= UINT32_MAX ? reallocarray(elements, larger, size) : NULL;
    if (!elements)
        return false;
    memcpy(array, &elements, sizeof elements);
    *capacity = (uint32_t)larger;
    return true;
}
