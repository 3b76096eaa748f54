/* Preloaded in front of the shim, this watches what a client is given when it looks up the driver's
 * functions, and changes nothing but the resolver through which it watches. Each line on stderr is
 *     spy ASKER NAME VERSION FLAGS GIVEN_FILE GIVEN_OFFSET DRIVER_FILE DRIVER_OFFSET
 * where the last two are the driver's own answer to the same question. dlsym has version 0. */
#include <cuda.h>
#include <cudaTypedefs.h>
#include <stdio.h>
#include <string.h>

#include "process/preload/libc_dlsym.h"

typedef CUresult old_resolver(const char *, void **, int, cuuint64_t);

static old_resolver *next_old_resolver;
static PFN_cuGetProcAddress_v12000 next_resolver;

static Dl_info locate(const void *address)
{
    Dl_info info;
    if (!address || !dladdr(address, &info))
        return (Dl_info){.dli_fname = "-"};
    return info;
}

static void print_place(const void *address)
{
    Dl_info info = locate(address);
    fprintf(stderr, " %s %zu", basename(info.dli_fname), (size_t)address - (size_t)info.dli_fbase);
}

static void report(const void *asker, const char *name, int version, cuuint64_t flags,
                   const void *given, const void *from_driver)
{
    fprintf(stderr, "spy %s %s %d %d", basename(locate(asker).dli_fname), *name ? name : "-",
            version, (int)flags);
    print_place(given);
    print_place(from_driver);
    fputc('\n', stderr);
}

static void *ask_driver(const char *name, int version, cuuint64_t flags)
{
    void *driver = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD), *function = NULL;
    PFN_cuGetProcAddress_v12000 resolve = libc_dlsym()(driver, "cuGetProcAddress_v2");
    resolve(name, &function, version, flags, NULL);
    dlclose(driver);
    return function;
}

static void *watch_resolver(void *given, int version);

static CUresult watch(CUresult result, const void *asker, const char *name, void **function,
                      int version, cuuint64_t flags)
{
    void *given = result == CUDA_SUCCESS ? *function : NULL;
    report(asker, name, version, flags, given, ask_driver(name, version, flags));
    if (given && strcmp(name, "cuGetProcAddress") == 0)
        *function = watch_resolver(given, version);
    return result;
}

static CUresult resolve_old(const char *name, void **function, int version, cuuint64_t flags)
{
    CUresult result = next_old_resolver(name, function, version, flags);
    return watch(result, __builtin_return_address(0), name, function, version, flags);
}

static CUresult resolve(const char *name, void **function, int version, cuuint64_t flags,
                        CUdriverProcAddressQueryResult *status)
{
    CUresult result = next_resolver(name, function, version, flags, status);
    return watch(result, __builtin_return_address(0), name, function, version, flags);
}

static void *watch_resolver(void *given, int version)
{
    if (version < 12000) {
        next_old_resolver = given;
        return resolve_old;
    }
    next_resolver = given;
    return resolve;
}

void *dlsym(void *restrict handle, const char *restrict name)
{
    dlsym_function *next = libc_dlsym()(RTLD_NEXT, "dlsym");
    if (strncmp(name, "cu", 2) != 0 || handle == RTLD_NEXT || handle == RTLD_DEFAULT)
        return next(handle, name);

    void *from_driver = libc_dlsym()(handle, name);
    void *given = next(handle, name);
    report(__builtin_return_address(0), name, 0, 0, given, from_driver);
    if (given && strcmp(name, "cuGetProcAddress") == 0)
        return watch_resolver(given, 11030);
    if (given && strcmp(name, "cuGetProcAddress_v2") == 0)
        return watch_resolver(given, 12000);
    return given;
}
