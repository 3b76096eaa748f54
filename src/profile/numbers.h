/*
 * Taking numbers off the front of some bytes, as DWARF and protocol buffers write them. Reading
 * past the end gives zeroes, and is noted.
 */
#pragma once

#include <string.h>

#include "base/elf_file.h"

struct da_cursor {
    struct da_bytes rest;
    bool overran;
};

static inline struct da_bytes da_take_bytes(struct da_cursor *cursor, uint64_t size)
{
    struct da_bytes taken = {cursor->rest.start, size};
    if (size > cursor->rest.size) {
        *cursor = (struct da_cursor){{"", 0}, true};
        return cursor->rest;
    }
    cursor->rest = (struct da_bytes){taken.start + size, cursor->rest.size - size};
    return taken;
}

/* A little-endian number of `size` bytes, of which the first eight count. */
static inline uint64_t da_take_fixed(struct da_cursor *cursor, uint64_t size)
{
    uint64_t number = 0;
    struct da_bytes bytes = da_take_bytes(cursor, size);
    memcpy(&number, bytes.start, da_min(bytes.size, sizeof number));
    return number;
}

/* A number in groups of seven bits, lowest first. A signed one comes in two's complement. */
static inline uint64_t da_take_groups(struct da_cursor *cursor, bool is_signed)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint64_t byte = da_take_fixed(cursor, 1);
        number |= (byte & 0x7f) << shift;
        if (!(byte & 0x80))
            return is_signed && byte & 0x40 ? number | ~UINT64_C(0x7f) << shift : number;
    }
    cursor->overran = true;
    return 0;
}

static inline uint64_t da_take_unsigned(struct da_cursor *cursor)
{
    return da_take_groups(cursor, false);
}

static inline uint64_t da_take_signed(struct da_cursor *cursor)
{
    return da_take_groups(cursor, true);
}

/* Some bytes after their number. */
static inline struct da_cursor da_take_counted(struct da_cursor *cursor)
{
    return (struct da_cursor){da_take_bytes(cursor, da_take_unsigned(cursor)), false};
}
