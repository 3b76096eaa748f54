/* An amount of device memory, as people type it. */
#pragma once

#include "base/compiler.h"

/* At most one member is nonzero; neither is when the amount is unset. */
struct da_amount {
    uint64_t bytes;
    uint64_t millionths; /* of the device */
};

/*
 * Reads "1048576", "512M", "512MB", "2 GiB", "1.5g" (powers of 1024) or "25%". False for anything
 * else, and for 0, over 100% or over 64 bits.
 */
bool da_amount_parse(struct da_amount *amount, const char *text, size_t length);

/* Text that parses back to the same amount; "unset" if it is. */
void da_amount_show(struct da_amount amount, char *text, size_t size);

/* The amount in bytes, on a device of this size. It is 0 only when unset. */
uint64_t da_amount_bytes(struct da_amount amount, uint64_t device_bytes);
