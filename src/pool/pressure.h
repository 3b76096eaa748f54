/* Giving idle memory back: in a free, as DEVALLOC_KEEP says, and whenever a device runs out. */
#pragma once

#include <devalloc/devalloc.h>

#include "pool/pool.h"

/* Fills in the part of a pool's backing that knows its fences and the other pools. */
void da_share_pressure(struct da_backing *backing);

/* The bytes held and not live in a device's pools: those in device memory, or else in pinned. */
uint64_t da_unused_bytes(CUdevice device, bool on_device);

/* Drains and trims the device's pools, or with DEVALLOC_ALL_DEVICES all. Returns how much went. */
uint64_t da_trim(CUdevice device);

/* Trims a pool that has `least` bytes idle, if that needs no wait. Returns how much went. */
uint64_t da_trim_if_idle(struct da_pool *pool, uint64_t least);

/*
 * In place of a device: the current context's, or the host. For the host, only pools that need no
 * wait are trimmed.
 */
#define DA_CURRENT_DEVICE (-2)
#define DA_HOST (-3)

/* Whose idle memory goes back, in order. Each may wait for more work than the one before. */
enum da_donors {
    DA_IDLE_CONTEXTS,
    DA_OWN_CONTEXT,
    DA_RICHEST_CONTEXT, /* of the others, the one with the most idle memory in a pool */
    DA_OTHER_CONTEXTS,
    DA_NO_DONORS
};

/*
 * After the driver ran out of memory in a call of the program's, which needed `size` bytes of the
 * device, or 0 if that is not known. True if the call is worth making again. `next` starts as
 * DA_IDLE_CONTEXTS, and is moved on.
 */
bool da_make_room(CUdevice device, uint64_t size, enum da_donors *next);

/* The result of `call`, which is made again for as long as devalloc can make room for it. */
#define DA_RETRIED(call, device, size)                                                             \
    ({                                                                                             \
        enum da_donors next_ = DA_IDLE_CONTEXTS;                                                   \
        CUresult result_;                                                                          \
        do                                                                                         \
            result_ = (call);                                                                      \
        while (result_ == CUDA_ERROR_OUT_OF_MEMORY && da_make_room(device, size, &next_));         \
        result_;                                                                                   \
    })
