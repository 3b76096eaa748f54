/*
 * DEVALLOC_CHECK, for a context that has any. Findings go to stderr and never change a call's
 * result. Memory is filled and read on a stream of our own, so the program's work is not awaited.
 */
#ifndef DEVALLOC_CHECKS_CHECKS_H
#define DEVALLOC_CHECKS_CHECKS_H

#include "pool/context.h"

/* All ones is a NaN in every floating-point width, and -1 in every integer. */
#define DA_NEW_BYTE 0xff
#define DA_FREED_BYTE 0xdd
#define DA_GUARD_BYTE 0xa5

/* Before the program has the block. */
void da_checks_allocated(struct da_context *context, CUdeviceptr pointer, uint64_t size);
/* Once the device has finished with it, while it is still live. */
void da_checks_freeing(struct da_context *context, CUdeviceptr pointer, uint64_t size);
void da_checks_bad_free(CUdeviceptr pointer);

#endif
