/* Loading the driver, and filling the table of its functions. */
#include "driver/driver.h"

#include <dlfcn.h>
#include <errno.h>

#include "base/loader.h"
#include "base/lock.h"

#define DRIVER "libcuda.so.1"

struct da_driver da_driver;
atomic_bool da_driver_loaded;
static struct da_lock publishing DA_PER_PROCESS;

static CUresult not_supported(void)
{
    return CUDA_ERROR_NOT_SUPPORTED;
}

bool da_driver_has(const void *function)
{
    return function != (const void *)not_supported;
}

/*
 * A later library's definition of `symbol`, if that library has a dlsym of its own. It can then
 * reach the driver without us, and must not take a pooled block there. So we call it in the
 * driver's place, and it sees only regions.
 */
static void *beneath_us(const char *symbol)
{
    struct da_object object;
    void *next = da_symbol(RTLD_NEXT, symbol);
    return next && da_object_at(next, &object) && da_object_defines(&object, "dlsym") ? next : NULL;
}

static void *resolve(struct da_driver *driver, const char *symbol, bool hooked)
{
    void *own = da_symbol(driver->handle, symbol);
    void *next = hooked ? beneath_us(symbol) : NULL;
    if (own)
        driver->code = own;
    return next ? next : own ? own : (void *)not_supported;
}

static bool fill(int flags)
{
    if (da_driver_loaded)
        return true;
    int saved = errno;
    struct da_driver driver = {.handle = dlopen(DRIVER, RTLD_LAZY | flags)};
    if (!driver.handle) {
        dlerror();
        errno = saved;
        return false;
    }
#define HOOKED(symbol, ...) driver.symbol = resolve(&driver, #symbol, true);
#define CALLED(symbol, ...) driver.symbol = resolve(&driver, #symbol, false);
    DA_HOOKS(HOOKED)
    DA_DRIVER_CALLS(CALLED)
    driver.simulated = da_symbol(driver.handle, "devalloc_sim_device") != NULL;

    /* Racing threads each ask the loader: waiting for one another could deadlock on its lock. */
    da_lock(&publishing);
    if (!da_driver_loaded)
        da_driver = driver;
    da_driver_loaded = true;
    da_unlock(&publishing);
    errno = saved;
    return true;
}

bool da_driver_find(void)
{
    return fill(RTLD_NOLOAD);
}

bool da_driver_load(void)
{
    return fill(0);
}
