/* What is known of each program or library that a call stack has passed through. Thread-safe. */
#pragma once

#include "base/loader.h"
#include "profile/debug.h"
#include "profile/symbols.h"

#define DA_LONGEST_BUILD_ID 64

enum da_origin_of_code {
    DA_IN_PROGRAM,
    DA_IN_LIBRARY,
    /* Stacks leave out most frames of the rest, so their debug information is never read. */
    DA_IN_INTERPRETER, /* CPython */
    DA_IN_DEVALLOC,
    DA_IN_RUNTIME, /* CUDA's, shared or static */
    DA_IN_LIBC
};

/* It never changes, and lasts as long as the process, even if its object is unloaded. */
struct da_module {
    const char *name; /* the path as the loader or the command line gave it */
    const char *file; /* the same file, from the root */
    uintptr_t start;  /* these three are as it was first loaded */
    uintptr_t end;
    uintptr_t bias;
    char build_id[2 * DA_LONGEST_BUILD_ID + 1]; /* in hexadecimal; may be empty */
    enum da_origin_of_code origin;
    /* Both are empty if the file is no longer the one that was loaded. */
    struct da_symbols symbols;
    struct da_debug *debug;
};

/* Calls the loader and malloc, so no lock may be held. NULL when the host has no memory. */
const struct da_module *da_module_of(const struct da_object *object);
