/* What the parts of the stand-in runtime share. Its error numbers are the driver's. */
#pragma once

#include <cuda.h>
#include <cudaTypedefs.h>
#include <cuda_runtime_api.h>
#include <stdbool.h>
#include <stdint.h>

#include "sim/arguments.h"

struct da_sim_driver {
#define DRIVER(name, version) PFN_##name##_v##version name;
#include "sim/runtime/driver.def"
    PFN_cuGetProcAddress_v12000 cuGetProcAddress;
    bool per_thread;
};

#define CALL(name, needs, function, ...)                                                           \
    CUresult function(const struct da_sim_driver *driver __VA_OPT__(, ) __VA_ARGS__);
#define CALL_TWIN(twin, ...) CALL(__VA_ARGS__)
#define PASS(...)
#define PASS_TWIN(...)
#define UNSUPPORTED(name)
#include "sim/runtime/calls.def"

/* Makes the thread's device current unless a context is, and revives a reset primary context. */
CUresult da_sim_bind_context(const struct da_sim_driver *driver);
/*
 * Restarts the current context if it is a primary one that was reset through the driver. Returns
 * whether it was.
 */
bool da_sim_revive_context(const struct da_sim_driver *driver);
/*
 * Passes on cuCtxGetDevice's result, but answers with the device last set if there was no context.
 */
CUresult da_sim_device_by_default(CUresult result, int *out);
/* Starts the device's primary context if need be. */
CUresult da_sim_primary_context(const struct da_sim_driver *driver, int device, CUcontext *out);
