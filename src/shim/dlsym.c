/*
 * What the exported dlsym decides. The export itself is in dlsym_entry.S, because glibc takes the
 * caller of RTLD_NEXT and RTLD_DEFAULT from the return address, and C cannot promise a tail jump.
 */
#include <dlfcn.h>
#include <errno.h>
#include <string.h>

#include "base/loader.h"
#include "shim/wrappers.h"

/* Returned in two registers. The entry jumps to `next` if it is set, and otherwise returns. */
struct route {
    void *answer;
    da_dlsym_function *next;
};

struct route da_dlsym_route(void *handle, const char *name, const void *caller) DA_HIDDEN;

/* The part of the entry that asks da_dlsym_route(). */
void *da_dlsym_slowly(void *handle, const char *name) DA_HIDDEN;

/*
 * Where the entry sends a name that is not ours: libc's dlsym or a later interposer's, once known.
 */
da_dlsym_function *da_next_dlsym DA_HIDDEN = da_dlsym_slowly;

/*
 * Finds the next dlsym at first use, since other libraries' constructors and sanitizers call dlsym
 * before our constructor runs.
 */
DA_EARLY static da_dlsym_function *find_next(void)
{
    da_dlsym_function *next = __atomic_load_n(&da_next_dlsym, __ATOMIC_ACQUIRE);
    if (next != da_dlsym_slowly)
        return next;

    next = (da_dlsym_function *)da_libc_dlsym()(RTLD_NEXT, "dlsym");
    if (!next)
        next = da_libc_dlsym();
    __atomic_store_n(&da_next_dlsym, next, __ATOMIC_RELEASE);
    return next;
}

static bool is_whole_program(void *handle)
{
    void *program = dlopen(NULL, RTLD_LAZY);
    dlclose(program);
    return handle == program;
}

/*
 * Whether the look-up would find the name in us alone. Programs probe for CUDA by name, and must
 * not take us for it.
 */
static bool only_we_define(const char *name, void *handle, const void *caller)
{
    struct da_object object;
    bool relative = handle == RTLD_DEFAULT || handle == RTLD_NEXT;
    if (!relative && !is_whole_program(handle))
        return false;
    if (da_symbol(RTLD_NEXT, name) ||
        (relative && da_object_at(caller, &object) && da_object_symbol(&object, name)))
        return false;
    return da_same_object(da_symbol(RTLD_DEFAULT, name), (const void *)da_dlsym_route);
}

/*
 * Our stand-in for the variant, but only where the look-up would have found the driver's own
 * function.
 */
static void *substitute_for(void *handle, const struct da_variant *variant, const void *caller)
{
    if (handle == RTLD_DEFAULT)
        return NULL;
    void *found = handle == RTLD_NEXT ? NULL : da_symbol(handle, variant->symbol);
    if (!(found || (handle == RTLD_NEXT && da_driver_is_next(variant->symbol, caller))) ||
        !da_driver_find() || !da_variant_suits_caller(variant, caller))
        return NULL;
    if (!found)
        found = da_symbol(da_driver.handle, variant->symbol);
    return da_is_drivers_function(found, variant->symbol) ? da_stand_in_for(variant) : NULL;
}

/*
 * Routes a name that may be ours. Each way out ends with a look-up like the caller's, so that
 * dlerror says what it would have.
 */
DA_NOINLINE static struct route route_candidate(void *handle, const char *name, const void *caller)
{
    struct route route = {.next = __atomic_load_n(&da_next_dlsym, __ATOMIC_RELAXED)};
    const struct da_variant *variant = da_variant_of_symbol(name);
    if (!variant && strcmp(name, "cudaMalloc") != 0 && strcmp(name, "cudaFree") != 0)
        return route;
    int saved = errno;
    void *hook = variant ? substitute_for(handle, variant, caller) : NULL;
    if (hook)
        route = (struct route){.answer = hook};
    else if (only_we_define(name, handle, caller))
        route = (struct route){.answer = da_libc_dlsym()(RTLD_NEXT, name)};
    errno = saved;
    return route;
}

/*
 * This calls nothing, since a sanitizer that is looking up calloc or cuserid is not ready for a
 * call.
 */
DA_EARLY static bool is_named_like_cuda(const char *name)
{
    return name[0] == 'c' && name[1] == 'u' &&
           (name[2] == 'd' || (name[2] >= 'A' && name[2] <= 'Z'));
}

DA_EARLY struct route da_dlsym_route(void *handle, const char *name, const void *caller)
{
    da_dlsym_function *next = find_next();
    return is_named_like_cuda(name) ? route_candidate(handle, name, caller)
                                    : (struct route){.next = next};
}
