#include "cli/doctor/driver_calls.h"

#include <dlfcn.h>

const char *da_driver_calls_load(struct da_driver_calls *driver, const char *path)
{
    driver->handle = dlopen(path, RTLD_NOW);
    if (!driver->handle)
        return dlerror();
#define LOAD(symbol)                                                                               \
    if (!(driver->symbol = (__typeof__(driver->symbol))dlsym(driver->handle, #symbol)))            \
        return DA_DRIVER_NAME " has no " #symbol;
    DA_COMMAND_CALLS(LOAD)
    return NULL;
}

const char *da_driver_error_name(const struct da_driver_calls *driver, CUresult result)
{
    const char *name = NULL;
    driver->cuGetErrorName(result, &name);
    return name ? name : "an unknown error";
}
