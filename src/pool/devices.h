/* What the process knows of each device: its balance, and which physical GPU it is. Thread-safe. */
#pragma once

#include "arena/room.h"
#include "driver/driver.h"

/*
 * The device's balance, made at the first call. For a device that the driver does not know, such as
 * -1, it is one that refuses nothing, so that the driver's own error is the one given.
 */
struct da_balance *da_balance_of(CUdevice device);

static inline bool da_is_a_device(const struct da_balance *balance)
{
    return balance->device >= 0;
}

/* The current context's device, or -1. */
CUdevice da_current_device(void);

/* How many devices there are, up to DA_MOST_DEVICES. 0 if the driver does not say. */
int da_device_count(void);

/* A device's default stream-ordered pool, or NULL. */
CUmemoryPool da_default_pool_of(CUdevice device);
/* The device whose default pool this is, or -1. It asks about `likely` first, which may be -1. */
CUdevice da_device_of_default_pool(CUmemoryPool pool, CUdevice likely);

/* Has the statistics show the GPU behind a device, once the program has used it. Never waits. */
void da_note_gpu(CUdevice device);

/*
 * How much of the current context's device this process could hold when this was first asked; 0 if
 * the driver does not say. It is only a hint, since others take and leave memory at any time.
 */
uint64_t da_available_bytes(struct da_balance *balance);

/*
 * Before an arena takes a region from the current context's device. It asks the same now and then,
 * so that advice allows for the modules and the neighbours that have come since.
 */
void da_watch_available(struct da_balance *balance);
