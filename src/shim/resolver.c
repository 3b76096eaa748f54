/* cuGetProcAddress, through which the runtime and most libraries get every driver function. */
#include "pool/registry.h"
#include "process/environment.h"
#include "shim/wrappers.h"

#define PER_THREAD_FLAG 2

struct request {
    const char *name;
    void **function;
    int version;
    cuuint64_t flags;
    const void *caller;
    bool second_form;
};

static CUresult ask(const struct request *request, void **function, int version, void *status)
{
    if (request->second_form)
        return da_driver.cuGetProcAddress_v2(request->name, function, version, request->flags,
                                             status);
    return da_driver.cuGetProcAddress(request->name, function, version, request->flags);
}

/*
 * Whether the driver's answer is the variant that we hook. It is if the driver answers the same at
 * that variant's own version. That is asked for versions newer than we know, and for every optional
 * hook, since CUDA 12 gave cuGraphInstantiate's name to another function.
 */
static bool is_known(const struct request *request, const struct da_variant *variant)
{
    void *known = NULL;
    return request->version == variant->since ||
           (request->version <= DA_KNOWN_VERSION && variant->essential_to) ||
           (ask(request, &known, variant->since, NULL) == CUDA_SUCCESS &&
            known == *request->function);
}

static void substitute(const struct request *request)
{
    const struct da_variant *variant =
        da_variant_of_name(request->name, request->version, request->flags & PER_THREAD_FLAG);
    if (!variant || !variant->hook)
        return;
    if (!is_known(request, variant)) {
        if (variant->essential_to & da_process_settings()->pooled)
            da_stand_down(request->name);
        return;
    }
    /* A driver need not export all that it can resolve. */
    if (!da_driver_has(*variant->real) && *request->function != variant->hook &&
        *request->function != variant->direct)
        *variant->real = *request->function;
    if (da_variant_suits_caller(variant, request->caller))
        *request->function = da_stand_in_for(variant);
}

static CUresult resolve(const struct request *request, void *status)
{
    CUresult result = DA_WITH_DRIVER(ask(request, request->function, request->version, status));
    if (result == CUDA_SUCCESS && request->name && request->function && *request->function)
        substitute(request);
    return result;
}

CUresult da_hook_cuGetProcAddress(const char *name, void **function, int version, cuuint64_t flags)
{
    const void *caller = __builtin_return_address(0);
    return resolve(&(struct request){name, function, version, flags, caller, false}, NULL);
}

CUresult da_hook_cuGetProcAddress_v2(const char *name, void **function, int version,
                                     cuuint64_t flags, void *status)
{
    const void *caller = __builtin_return_address(0);
    return resolve(&(struct request){name, function, version, flags, caller, true}, status);
}
