/* What differs between the kinds of memory that can be pooled. Each kind is one file. */
#pragma once

#include "arena/config.h"
#include "driver/driver.h"

struct da_memory_kind {
    enum da_kind id;
    /* Every context can use it, and not only its owner and the owner's peers. */
    bool shared;
    bool on_device;

    /* The driver's own calls. A flavour is whatever must not be mixed in one arena. */
    CUresult (*allocate)(CUdeviceptr *pointer, size_t size, uint64_t flavour);
    CUresult (*free)(CUdeviceptr pointer);
    /* Of this kind's free, which is also that of other kinds. */
    enum da_kind freed_as;

    /* Adapts the settings' configuration. False if the driver fails. */
    bool (*configure)(struct da_arena_config *config, CUdevice device);
};
