/* Finding the libraries that wrap CUDA, and where each call should go. */
#include "shim/wrappers.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>

#include "base/loader.h"

#define DRIVER "libcuda.so"
#define RUNTIME "libcudart"
#define REMEMBERED 8

enum {
    UNKNOWN, /* as dlsym_entry.S leaves it */
    SOME_WRAPPERS = DA_NO_WRAPPERS + 1
};

atomic_int da_wrappers;

static atomic_bool has_seen_wrapper;
static _Atomic uint64_t surveyed_generation;
static atomic_bool is_wrapped[DA_HOOK_COUNT];
/* Whether a look-up gave out the export itself, before any wrapper of it was loaded. */
static atomic_bool was_given_out[DA_HOOK_COUNT];

/*
 * Whether a library is the driver, or stands in for it. Nsight Compute's does: its dlopen() gives
 * itself for the driver, also to us, and it reaches the real one by a way of its own.
 */
static bool is_driver(const struct da_object *object)
{
    uintptr_t called = da_driver_loaded ? (uintptr_t)da_driver.cuMemFree_v2 : 0;
    return da_object_is_named(object, DRIVER) || (called >= object->start && called < object->end);
}

/*
 * Whether a library may count as a wrapper. One with a dlsym of its own does not: it can reach the
 * driver without us, so driver.c calls it in the driver's place.
 */
static bool may_wrap(const struct da_object *object)
{
    return !is_driver(object) && !da_object_is_named(object, RUNTIME) &&
           !da_object_defines(object, "dlsym");
}

static bool survey_object(const struct da_object *object, void *user)
{
    (void)user;
    if (!may_wrap(object))
        return false;
    bool wraps = da_object_defines(object, "cudaMalloc") || da_object_defines(object, "cudaFree");
    for (size_t i = 0; i < DA_HOOK_COUNT; i++)
        if (da_object_defines(object, da_variants[i].symbol)) {
            is_wrapped[i] = true;
            wraps = true;
        }
    if (wraps)
        has_seen_wrapper = true;
    return false;
}

bool da_has_wrappers(void)
{
    struct da_object object;
    /* The answer is written before the last look, so that a dlsym in between is not overwritten. */
    for (uint64_t generation = 0; da_wrappers == UNKNOWN || generation;) {
        uint64_t now = da_loader_generation();
        if (now == generation)
            break;
        if (now != surveyed_generation) {
            da_driver_find();
            da_object_after((const void *)da_has_wrappers, survey_object, NULL, &object);
        }
        surveyed_generation = generation = now;
        da_wrappers = has_seen_wrapper ? SOME_WRAPPERS : DA_NO_WRAPPERS;
    }
    return has_seen_wrapper;
}

void *da_stand_in_for(const struct da_variant *variant)
{
    size_t index = (size_t)(variant - da_variants);
    if (da_has_wrappers() && is_wrapped[index])
        return variant->direct;
    was_given_out[index] = true;
    return variant->hook;
}

static bool defines(const struct da_object *object, void *symbol)
{
    return da_object_defines(object, symbol);
}

bool da_driver_is_next(const char *symbol, const void *caller)
{
    struct da_object own;
    struct da_object next;
    if (!da_object_at(caller, &own))
        return false;
    /* A wrapper that is loaded after the driver still comes before it in its own search. */
    if (da_object_after(caller, defines, (void *)symbol, &next)
            ? !is_driver(&next)
            : !(may_wrap(&own) && da_object_defines(&own, symbol)))
        return false;
    /* The search of a library that dlopen() loaded ends with what it needs itself. */
    return (da_precedes_libc(caller) && da_symbol(RTLD_NEXT, symbol)) ||
           da_object_symbol(&own, symbol);
}

static bool is_in(const void *function, const char *library)
{
    struct da_object object;
    return da_object_at(function, &object) && da_object_is_named(&object, library);
}

bool da_is_drivers_function(const void *function, const char *symbol)
{
    const void *own = da_symbol(da_driver.handle, symbol);
    /* A look-up by the driver's full path goes past a stand-in, and finds the real one. */
    return own && (function == own || (is_in(function, DRIVER) && !is_in(own, DRIVER)));
}

/*
 * Finds the function that the caller would be linked to. The next definition may be missing, since
 * Python loads libraries RTLD_LOCAL, or may be another runtime's than the caller's. After a tail
 * call the caller is unknown, and any will do.
 */
static void *search(const char *symbol, const struct da_object *caller)
{
    void *next = da_symbol(RTLD_NEXT, symbol);
    if (next && !is_in(next, RUNTIME))
        return next;
    void *found = da_object_symbol(caller, symbol);
    if (!found)
        found = next;
    struct da_object object;
    for (size_t i = 0; !found && da_object_named(RUNTIME, i, &object); i++)
        found = da_object_symbol(&object, symbol);
    for (size_t i = 0; !found && da_object_named("", i, &object); i++)
        found = da_object_symbol(&object, symbol);
    return found;
}

/* The wrapper's function that this caller should reach, or NULL if the call is for the hook. */
static void *search_for_wrapper(const char *symbol, const struct da_object *caller)
{
    struct da_object object;
    void *found;
    if (was_given_out[da_variant_of_symbol(symbol) - da_variants]) {
        /* The call may have come by that look-up, unless the caller needs the wrapper's library. */
        found = *caller->path ? da_object_symbol(caller, symbol) : NULL;
        if ((uintptr_t)found >= caller->start && (uintptr_t)found < caller->end)
            return NULL;
    } else if (!(found = da_symbol(RTLD_NEXT, symbol))) {
        found = da_object_symbol(caller, symbol);
    }
    return da_object_at(found, &object) && may_wrap(&object) ? found : NULL;
}

/*
 * Caches `find` in each thread. An answer holds for all callers in one object, until anything is
 * loaded or unloaded.
 */
static void *remembered(const char *symbol, const void *caller,
                        void *(*find)(const char *symbol, const struct da_object *caller))
{
    static DA_THREAD_LOCAL struct answer {
        const char *symbol;
        uintptr_t start;
        uintptr_t end;
        uint64_t generation;
        void *function;
    } answers[REMEMBERED];
    static DA_THREAD_LOCAL unsigned oldest;
    uint64_t generation = da_loader_generation();
    for (const struct answer *each = answers; each < answers + REMEMBERED; each++)
        if (each->symbol == symbol && each->generation == generation &&
            (uintptr_t)caller >= each->start && (uintptr_t)caller < each->end)
            return each->function;
    int saved = errno;
    struct da_object object;
    if (!da_object_at(caller, &object))
        object = (struct da_object){.path = ""};
    void *function = find(symbol, &object);
    answers[oldest++ % REMEMBERED] =
        (struct answer){symbol, object.start, object.end, generation, function};
    errno = saved;
    return function;
}

void *da_linked_function(const char *symbol, const void *caller)
{
    return remembered(symbol, caller, search);
}

void *da_destination(unsigned index, const void *caller)
{
    const struct da_variant *variant = &da_variants[index];
    void *wrapper = da_has_wrappers() && is_wrapped[index]
                        ? remembered(variant->symbol, caller, search_for_wrapper)
                        : NULL;
    return wrapper ? wrapper : variant->direct;
}
