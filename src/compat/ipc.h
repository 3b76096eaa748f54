/*
 * Legacy IPC for blocks. The driver would export a block as its whole region, and an importer would
 * silently read the region's first bytes. So unless the block has the region to itself, the program
 * gets a handle of ours in place of the driver's. A preloaded importer can open it; to the driver
 * alone it is not a valid handle.
 */
#pragma once

#include "arena/arena.h"
#include "driver/driver.h"

/* The hooks. `open` is the real variant that the program asked for. */
CUresult da_ipc_export(CUipcMemHandle *handle, CUdeviceptr pointer);
CUresult da_ipc_open(CUresult (*open)(CUdeviceptr *, CUipcMemHandle, unsigned),
                     CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags);
CUresult da_ipc_close(CUdeviceptr pointer);

/* Whether `pointer` is inside a block that we imported. */
bool da_ipc_describe(CUdeviceptr pointer, struct da_description *description);
