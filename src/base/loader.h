/* Questions for the dynamic loader. Thread-safe; none may be asked with a lock of ours held. */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

/* For code that runs when a sanitizer looks up its own functions, before it is ready. */
#define DA_EARLY __attribute__((no_sanitize("address", "thread", "undefined")))

typedef void *da_dlsym_function(void *handle, const char *name);

/* The C library's dlsym, whatever has been interposed. */
da_dlsym_function *da_libc_dlsym(void);

/* Calls the C library's dlsym from this object, and leaves nothing for dlerror. */
void *da_symbol(void *handle, const char *name);

struct da_object {
    const char *path; /* empty for the program itself */
    uintptr_t start;
    uintptr_t end;
    uintptr_t bias;      /* what was added to the addresses in its file */
    size_t rank;         /* in the order of loading */
    const void *dynamic; /* its dynamic section, or NULL */
};

bool da_object_at(const void *address, struct da_object *object);
/* Number `index` among the loaded objects whose file name starts with `prefix`. */
bool da_object_named(const char *prefix, size_t index, struct da_object *object);
/*
 * Finds the first object that `matches` among those loaded after the one at `address`, or with NULL
 * among all. `matches` may call only the next two functions.
 */
bool da_object_after(const void *address, bool (*matches)(const struct da_object *, void *user),
                     void *user, struct da_object *object);
/* Whether the object itself defines a symbol. It reads the object's table, and so takes no lock. */
bool da_object_defines(const struct da_object *object, const char *name);
bool da_object_is_named(const struct da_object *object, const char *prefix);
/*
 * Whether `address` is in the program or a preloaded library, to whose definitions every library
 * binds.
 */
bool da_precedes_libc(const void *address);
bool da_same_object(const void *one, const void *other);

/*
 * A definition of `name` in the object or what it needs; or NULL. Never our own, nor one that was
 * loaded before us, which would be an interposer's and would call us.
 */
void *da_object_symbol(const struct da_object *object, const char *name);

/*
 * Keeps forks out of our walks over the loaded objects. glibc holds a lock during one and does not
 * reopen it in a child, which would then hang in its first dlopen or C++ exception.
 */
void da_loader_guard_forks(void);

/* Changes whenever an object is loaded or unloaded. Never 0. */
uint64_t da_loader_generation(void);

struct da_loader_once {
    atomic_bool begun;
    atomic_bool done;
};

/*
 * Runs `load` in the first thread to come. Others wait for it, but give up after a second, since
 * they may hold the loader's lock themselves. So `load` publishes its results atomically.
 */
void da_loader_once(struct da_loader_once *once, void (*load)(void));

/*
 * Loads a library into a namespace of its own, where neither it nor its dependencies can take the
 * place of those that the program loads later. Its copy of libc does not know that the process has
 * threads, so call it under a lock. NULL if the machine lacks it.
 */
void *da_load_privately(const char *name);
