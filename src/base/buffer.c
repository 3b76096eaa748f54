/* Growing buffers, and their checksum. */
#include "base/buffer.h"

#include "base/pages.h"

void da_buffer_add(struct da_buffer *buffer, const void *data, size_t size)
{
    if (size > buffer->size - buffer->length) {
        size_t larger = da_round_up(2 * (buffer->length + size), 16 * DA_KIB);
        char *moved = da_pages_allocate(larger);
        buffer->failed |= !moved;
        if (!moved)
            return;
        if (buffer->data)
            memcpy(moved, buffer->data, buffer->length);
        da_buffer_release(buffer);
        buffer->data = moved;
        buffer->size = larger;
    }
    if (size)
        memcpy(buffer->data + buffer->length, data, size);
    buffer->length += size;
}

void da_buffer_release(struct da_buffer *buffer)
{
    if (buffer->data)
        da_pages_release(buffer->data, buffer->size);
}

uint32_t da_crc32(const void *data, size_t size)
{
    uint32_t table[256];
    for (uint32_t byte = 0; byte < DA_COUNT(table); byte++) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; bit++)
            table[byte] = table[byte] >> 1 ^ (table[byte] & 1 ? 0xedb88320 : 0);
    }
    uint32_t sum = UINT32_MAX;
    for (const unsigned char *next = data; size--; next++)
        sum = table[(sum ^ *next) & 0xff] ^ sum >> 8;
    return ~sum;
}
