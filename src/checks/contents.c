/* Copying to and from a block on a stream of our own. */
#include "checks/contents.h"

#include <string.h>

/*
 * Enters the block's context, and gives a non-blocking stream that the program does not use, so
 * that waiting for it waits for none of the program's work. NULL, with nothing entered, on failure.
 * Two threads may each make one at first. The spare goes with the context.
 */
static CUstream enter(const struct da_checked_block *block, struct da_entered *entered)
{
    if (da_context_enter(entered, block->context) != CUDA_SUCCESS)
        return NULL;
    CUstream stream = block->context->check_stream;
    if (!stream && da_driver.cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING) == CUDA_SUCCESS)
        block->context->check_stream = stream;
    if (!stream)
        da_context_leave(entered);
    return stream;
}

/* Reads the span into `bytes`, or with NULL fills it with `byte`. True once that is done. */
static bool transfer(const struct da_checked_block *block, struct da_span span, void *bytes,
                     unsigned char byte)
{
    uint64_t address = block->address + (uint64_t)span.offset;
    if (block->kind == DA_KIND_PINNED)
        return bytes ? memcpy(bytes, (const void *)address, span.size)
                     : memset((void *)address, byte, span.size);
    struct da_entered entered;
    CUstream stream = enter(block, &entered);
    if (!stream)
        return false;
    CUresult result = bytes ? da_driver.cuMemcpyDtoHAsync_v2(bytes, address, span.size, stream)
                            : da_driver.cuMemsetD8Async(address, byte, span.size, stream);
    bool done = result == CUDA_SUCCESS && da_driver.cuStreamSynchronize(stream) == CUDA_SUCCESS;
    da_context_leave(&entered);
    return done;
}

bool da_contents_fill(const struct da_checked_block *block, struct da_span span, unsigned char byte)
{
    return !span.size || transfer(block, span, NULL, byte);
}

struct da_changes da_contents_compare(const struct da_checked_block *block, struct da_span span,
                                      unsigned char byte)
{
    unsigned char bytes[1024];
    struct da_changes changes = {0};
    for (uint64_t done = 0; done < span.size; done += sizeof bytes) {
        int64_t offset = span.offset + (int64_t)done;
        size_t count = da_min(sizeof bytes, span.size - done);
        if (!transfer(block, (struct da_span){offset, count}, bytes, 0))
            break;
        for (size_t i = 0; i < count; i++)
            if (bytes[i] != byte && !changes.count++)
                changes.first = offset + (int64_t)i;
    }
    return changes;
}
