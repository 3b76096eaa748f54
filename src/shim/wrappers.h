/*
 * Libraries after us that define CUDA's functions too, as CUDA-aware MPICH does. Such a wrapper
 * must see the calls that it would see without us, and no others. So a call that was linked to our
 * export goes on to the wrapper, and look-ups give the hook's direct entry, which the wrapper takes
 * for the driver. All thread-safe; each may call the loader.
 */
#pragma once

#include "base/compiler.h"
#include "shim/hooks.h"

/*
 * DA_NO_WRAPPERS once a survey has found none. Every dlsym resets it, and the short cut, since that
 * is how a program reaches a new library.
 */
extern atomic_int da_wrappers DA_HIDDEN;

/* Whether any wrapper has been loaded. It surveys the libraries again if one is new. */
bool da_has_wrappers(void);

/* What a look-up gives in place of the driver's own function. */
void *da_stand_in_for(const struct da_variant *variant);

/* Whether the first definition after the caller's library is the driver's. */
bool da_driver_is_next(const char *symbol, const void *caller);

/* Whether `function` is the driver's own definition of `symbol`. The driver must be loaded. */
bool da_is_drivers_function(const void *function, const char *symbol);

/* What the caller would be linked to without us: a wrapper's function, CUDA's, or NULL. */
void *da_linked_function(const char *symbol, const void *caller);

/* Where exports.S sends a call of da_variants[index], unless it knows of no wrappers. */
void *da_destination(unsigned index, const void *caller) DA_HIDDEN;
