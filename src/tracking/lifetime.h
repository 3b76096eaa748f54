/*
 * Every way for a context to end. A primary context keeps its handle through a reset, so the end
 * has to be seen as it happens. Each hook passes the real variant that the program asked for.
 */
#ifndef DEVALLOC_TRACKING_LIFETIME_H
#define DEVALLOC_TRACKING_LIFETIME_H

#include "driver/driver.h"

/* Held while an arena begins or a context ends, the driver's call included. Recursive. */
void da_lifetime_lock(void);
void da_lifetime_unlock(void);

/* With the lock held, for the current context: true if it may have an arena. */
bool da_lifetime_watch(CUcontext context, CUdevice device);

CUresult da_primary_retain(CUcontext *context, CUdevice device);
CUresult da_primary_release(CUresult (*release)(CUdevice), CUdevice device);
CUresult da_primary_reset(CUresult (*reset)(CUdevice), CUdevice device);
CUresult da_lifetime_destroy(CUresult (*destroy)(CUcontext), CUcontext context);
CUresult da_lifetime_attach(CUcontext *context, unsigned flags);
CUresult da_lifetime_detach(CUcontext context);
CUresult da_green_convert(CUcontext *context, void *green);
CUresult da_green_destroy(void *green);

void da_lifetimes_after_fork(void);

#endif
