/* The table of variants, made from the rows in driver/entry_points.h. */
#include "shim/hooks.h"

#include <string.h>

#include "base/kind.h"
#include "base/loader.h"

/* The names are quoted at once: passed on, they would get cuda.h's renaming. */
#define ROW(symbol_text, name_text, since, stream, essential_to, hook, direct, member)             \
    {symbol_text,                                                                                  \
     name_text,                                                                                    \
     since,                                                                                        \
     stream,                                                                                       \
     essential_to,                                                                                 \
     (void *)(hook),                                                                               \
     (void *)(direct),                                                                             \
     (void **)&da_driver.member},
#define ESSENTIAL(symbol, name, since, stream, ...)                                                \
    ROW(#symbol, #name, since, stream, ~0U, da_export_##symbol, da_direct_##symbol, symbol)
#define PINNED(symbol, name, since, stream, ...)                                                   \
    ROW(#symbol, #name, since, stream, 1U << DA_KIND_PINNED, da_export_##symbol,                   \
        da_direct_##symbol, symbol)
#define MANAGED(symbol, name, since, stream, ...)                                                  \
    ROW(#symbol, #name, since, stream, 1U << DA_KIND_MANAGED, da_export_##symbol,                  \
        da_direct_##symbol, symbol)
#define OPTIONAL(symbol, name, since, stream, ...)                                                 \
    ROW(#symbol, #name, since, stream, 0, da_export_##symbol, da_direct_##symbol, symbol)
#define UNHOOKED(name, since) {NULL, #name, since, false, 0, NULL, NULL, NULL},

const struct da_variant da_variants[] = {DA_ESSENTIAL_HOOKS(ESSENTIAL) DA_PINNED_HOOKS(
    PINNED) DA_MANAGED_HOOKS(MANAGED) DA_OPTIONAL_HOOKS(OPTIONAL) DA_UNHOOKED_VARIANTS(UNHOOKED)};

const struct da_variant *da_variant_of_symbol(const char *symbol)
{
    for (size_t i = 0; i < DA_COUNT(da_variants); i++)
        if (da_variants[i].symbol && !strcmp(da_variants[i].symbol, symbol))
            return &da_variants[i];
    return NULL;
}

const struct da_variant *da_variant_of_name(const char *name, int version, bool per_thread)
{
    const struct da_variant *best = NULL;
    for (size_t i = 0; i < DA_COUNT(da_variants); i++) {
        const struct da_variant *variant = &da_variants[i];
        if (variant->since > version || variant->per_thread > per_thread ||
            strcmp(variant->name, name) != 0)
            continue;
        if (!best || variant->since > best->since ||
            (variant->since == best->since && variant->per_thread))
            best = variant;
    }
    return best;
}

bool da_variant_suits_caller(const struct da_variant *variant, const void *caller)
{
    return !da_same_object(da_driver.code, caller) && !da_same_object(*variant->real, caller);
}
