/* Filling and reading the memory in and around a block. Offsets are from the block's start. */
#pragma once

#include "checks/checks.h"

struct da_span {
    int64_t offset;
    uint64_t size;
};

/* True once every byte has been written. */
bool da_contents_fill(const struct da_checked_block *block, struct da_span span,
                      unsigned char byte);

struct da_changes {
    uint64_t count;
    int64_t first; /* an offset */
};

/* The bytes that differ from `byte`, among those that could be read. */
struct da_changes da_contents_compare(const struct da_checked_block *block, struct da_span span,
                                      unsigned char byte);
