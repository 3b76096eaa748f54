/*
 * IPC handles for blocks. The driver's handle for a region fills all 64 bytes by itself, and none
 * of them is documented, so a block's offset cannot go in it. The exporter keeps that handle in
 * memory that its user's other processes can attach, and the block's handle says where.
 */
#pragma once

#include "driver/driver.h"

struct da_shared_block {
    CUipcMemHandle region;
    uint64_t offset;
    uint64_t size;
};

/*
 * Makes a block's handle, which is the same each time and no other block's. It belongs to the
 * effective user of this moment. Fails, with a line on stderr, if there is no memory to keep it in.
 */
CUresult da_block_handle_make(CUipcMemHandle *handle, const struct da_shared_block *block,
                              uint64_t region_base, uint64_t block_id);

/* Whether devalloc made this handle, and not the driver. */
bool da_is_block_handle(const CUipcMemHandle *handle);

/* Fails, with a line on stderr, for a handle that is damaged, stale or another user's. */
CUresult da_block_handle_read(const CUipcMemHandle *handle, struct da_shared_block *block);
