/* The hooks, and the table that maps a name and a version to the export of one. */
#pragma once

#include "driver/driver.h"
#include "shim/exports.h"

#define DA_EXPORT __attribute__((visibility("default")))

/* The export X jumps to the C function da_hook_X. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `parameters` is a declarator. */
#define DA_DECLARE_HOOK(symbol, name, since, stream, parameters, ...)                              \
    DA_HIDDEN CUresult da_hook_##symbol parameters;
/* NOLINTEND(bugprone-macro-parentheses) */
DA_HOOKS(DA_DECLARE_HOOK)

/* The body of most hooks: the call, if there is a driver. */
#define DA_WITH_DRIVER(call) (da_driver_ready() ? (call) : CUDA_ERROR_NOT_INITIALIZED)

struct da_variant {
    const char *symbol; /* NULL, like the functions, for a variant that we leave alone */
    const char *name;
    int since;
    bool per_thread;
    unsigned essential_to; /* a bit for each kind that cannot be pooled without this hook */
    void *hook;            /* the export */
    void *direct;
    void **real;
};

/* NOLINTNEXTLINE(bugprone-macro-parentheses): these add up. */
#define DA_ONE_MORE(...) +1
#define DA_HOOK_COUNT (0 DA_HOOKS(DA_ONE_MORE))

/* The hooks come first, in the order of DA_HOOKS. */
extern const struct da_variant da_variants[] DA_HIDDEN;

/* Each gives NULL if there is none. */
const struct da_variant *da_variant_of_symbol(const char *symbol);
const struct da_variant *da_variant_of_name(const char *name, int version, bool per_thread);

/* False for a look-up by code that the hook itself calls: the driver, or a library beneath us. */
bool da_variant_suits_caller(const struct da_variant *variant, const void *caller);
