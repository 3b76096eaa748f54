/*
 * Every way for a context to begin and end. A primary context keeps its handle through a reset, and
 * other handles are reused, so each end has to be seen as it happens. Where a call has variants,
 * its hook passes the one that the program asked for.
 */
#pragma once

#include "driver/driver.h"

CUresult da_primary_retain(CUcontext *handle, CUdevice device);
CUresult da_primary_release(CUresult (*release)(CUdevice), CUdevice device);
CUresult da_primary_reset(CUresult (*reset)(CUdevice), CUdevice device);

/* After cuCtxCreate has succeeded. */
void da_context_created(CUcontext handle, CUdevice device);
CUresult da_context_destroy(CUresult (*destroy)(CUcontext), CUcontext handle);
CUresult da_context_attach(CUcontext *handle, unsigned flags);
CUresult da_context_detach(CUcontext handle);

CUresult da_green_create(CUgreenCtx *green, void *resources, CUdevice device, unsigned flags);
CUresult da_green_destroy(CUgreenCtx green);

/* Notes the flags of a stream that is about to be made. */
void da_note_stream(unsigned flags);
/* Whether any context has had a stream that its legacy stream is not ordered with. */
bool da_has_unordered_streams(void);
