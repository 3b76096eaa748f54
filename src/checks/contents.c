#include "checks/contents.h"

#include <string.h>

#include "driver/driver.h"

bool da_contents_fill(const struct da_checked_block *block, struct da_span span, unsigned char byte)
{
    uint64_t address = block->address + (uint64_t)span.offset;
    if (!span.size)
        return true;
    if (block->kind == DA_KIND_PINNED) {
        memset((void *)address, byte, span.size);
        return true;
    }
    return block->stream &&
           da_driver.cuMemsetD8Async(address, byte, span.size, block->stream) == CUDA_SUCCESS &&
           da_driver.cuStreamSynchronize(block->stream) == CUDA_SUCCESS;
}

static bool read_bytes(const struct da_checked_block *block, int64_t offset, void *bytes,
                       size_t count)
{
    uint64_t address = block->address + (uint64_t)offset;
    if (block->kind == DA_KIND_PINNED) {
        memcpy(bytes, (const void *)address, count);
        return true;
    }
    return block->stream &&
           da_driver.cuMemcpyDtoHAsync_v2(bytes, address, count, block->stream) == CUDA_SUCCESS &&
           da_driver.cuStreamSynchronize(block->stream) == CUDA_SUCCESS;
}

struct da_changes da_contents_compare(const struct da_checked_block *block, struct da_span span,
                                      unsigned char byte)
{
    unsigned char bytes[1024];
    struct da_changes changes = {0};
    for (uint64_t done = 0; done < span.size; done += sizeof bytes) {
        int64_t offset = span.offset + (int64_t)done;
        size_t count = da_min(sizeof bytes, span.size - done);
        if (!read_bytes(block, offset, bytes, count))
            break;
        for (size_t i = 0; i < count; i++)
            if (bytes[i] != byte && !changes.count++)
                changes.first = offset + (int64_t)i;
    }
    return changes;
}
