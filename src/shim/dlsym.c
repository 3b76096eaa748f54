/*
 * What the exported dlsym decides. The export itself is in dlsym_entry.S, because glibc takes the
 * caller of RTLD_NEXT and RTLD_DEFAULT from the return address, and C cannot promise a tail jump.
 */
#include <dlfcn.h>
#include <errno.h>
#include <string.h>

#include "base/loader.h"
#include "shim/hooks.h"

#define FILTER_BITS 14
#define KEY_BYTES 8

/* Returned in two registers. The entry jumps to `next` if it is set, and otherwise returns. */
struct route {
    void *answer;
    da_dlsym_function *next;
};

struct route da_dlsym_route(void *handle, const char *name, const void *caller) DA_HIDDEN;

/* libc's dlsym, or a later interposer's. The entry reads it; NULL until the first look-up. */
da_dlsym_function *da_next_dlsym DA_HIDDEN;

static const char *const runtime_symbols[] = {"cudaMalloc", "cudaFree"};

/* A Bloom filter over the eight bytes after the "c" of each export, to turn other names away. */
static uint64_t filter[(1 << FILTER_BITS) / 64];

DA_EARLY DA_INLINE uint64_t filter_position(const char *name)
{
    uint64_t key;
    __builtin_memcpy(&key, name + 1, KEY_BYTES);
    return key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - FILTER_BITS);
}

DA_EARLY static void add_to_filter(const char *name)
{
    uint64_t position = filter_position(name);
    __atomic_fetch_or(&filter[position / 64], UINT64_C(1) << position % 64, __ATOMIC_RELAXED);
}

DA_EARLY DA_INLINE bool may_be_ours(const char *name)
{
    if (!name[2] || !name[3] || !name[4] || !name[5] || !name[6] || !name[7])
        return false;
    uint64_t position = filter_position(name);
    return __atomic_load_n(&filter[position / 64], __ATOMIC_RELAXED) >> position % 64 & 1;
}

/* Not a constructor: other libraries' constructors, and sanitizers, call dlsym before ours runs. */
DA_EARLY DA_NOINLINE static struct route start(void *handle, const char *name, const void *caller)
{
    for (size_t i = 0; i < da_variant_count; i++)
        if (da_variants[i].symbol)
            add_to_filter(da_variants[i].symbol);
    for (size_t i = 0; i < DA_COUNT(runtime_symbols); i++)
        add_to_filter(runtime_symbols[i]);
    da_dlsym_function *next = (da_dlsym_function *)da_libc_dlsym()(RTLD_NEXT, "dlsym");
    if (!next)
        next = da_libc_dlsym();
    __atomic_store_n(&da_next_dlsym, next, __ATOMIC_RELEASE);
    if (name[0] != 'c' || name[1] != 'u')
        return (struct route){.next = next};
    return da_dlsym_route(handle, name, caller);
}

static bool is_runtime_symbol(const char *name)
{
    for (size_t i = 0; i < DA_COUNT(runtime_symbols); i++)
        if (!strcmp(name, runtime_symbols[i]))
            return true;
    return false;
}

static bool is_whole_program(void *handle)
{
    void *program = dlopen(NULL, RTLD_LAZY);
    dlclose(program);
    return handle == program;
}

/* Programs probe for CUDA by name, and must not find it in us alone. */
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

/* Only where the look-up would have found the driver's own function. */
static void *substitute_for(void *handle, const struct da_variant *variant, const void *caller)
{
    if (handle == RTLD_DEFAULT || handle == RTLD_NEXT)
        return NULL;
    void *found = da_symbol(handle, variant->symbol);
    if (!found || !da_driver_find() || !da_variant_suits_caller(variant, caller))
        return NULL;
    return found == da_symbol(da_driver.handle, variant->symbol) ? variant->hook : NULL;
}

/* Each way out ends with a look-up like the caller's, which leaves dlerror as theirs would. */
DA_NOINLINE static struct route route_candidate(void *handle, const char *name, const void *caller)
{
    struct route route = {.next = __atomic_load_n(&da_next_dlsym, __ATOMIC_RELAXED)};
    const struct da_variant *variant = da_variant_of_symbol(name);
    if (!variant && !is_runtime_symbol(name))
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

/* Reached for the first look-up of all, and after that for names that start with "cu". */
DA_EARLY struct route da_dlsym_route(void *handle, const char *name, const void *caller)
{
    da_dlsym_function *next = __atomic_load_n(&da_next_dlsym, __ATOMIC_ACQUIRE);
    if (DA_UNLIKELY(!next))
        return start(handle, name, caller);
    if (DA_UNLIKELY(may_be_ours(name)))
        return route_candidate(handle, name, caller);
    return (struct route){.next = next};
}
