/* Bytes that grow at the end, in memory from the kernel. A zeroed buffer is empty. */
#pragma once

#include "base/compiler.h"

struct da_buffer {
    char *data;
    size_t length;
    size_t size;
    bool failed; /* the host had no memory, and bytes are missing */
};

void da_buffer_add(struct da_buffer *buffer, const void *data, size_t size);
void da_buffer_release(struct da_buffer *buffer);

/* The checksum of gzip, and of the link to a debug file. */
uint32_t da_crc32(const void *data, size_t size);
