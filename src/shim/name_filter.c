#include "shim/name_filter.h"

#include <string.h>

#include "base/loader.h"
#include "shim/hooks.h"

#define WORD 8

#define REQUIRE_A_WORD(symbol, ...)                                                                \
    _Static_assert(sizeof #symbol > WORD, #symbol " is too short to have a key");
DA_HOOKS(REQUIRE_A_WORD)

static const char *const runtime_symbols[] = {"cudaMalloc", "cudaFree"};

#define COUNT_ROW(...) 1,
#define EXPORTS (sizeof((char[]){DA_HOOKS(COUNT_ROW)}) + DA_COUNT(runtime_symbols))

const uint64_t da_name_filter_multiplier = UINT64_C(0x9e3779b97f4a7c15); /* the golden ratio */
uint64_t da_name_filter[DA_NAME_FILTER_SLOTS + EXPORTS];

bool da_is_runtime_symbol(const char *name)
{
    for (size_t i = 0; i < DA_COUNT(runtime_symbols); i++)
        if (!strcmp(name, runtime_symbols[i]))
            return true;
    return false;
}

/* 0 for a name shorter than any export. */
DA_EARLY static uint64_t key_of(const char *name)
{
    /* Volatile, or this becomes a call to strlen, which a sanitizer may be looking up right now. */
    size_t length = 0;
    while (((const volatile char *)name)[length])
        length++;
    if (length < WORD)
        return 0;
    uint64_t head;
    uint64_t tail;
    __builtin_memcpy(&head, name + 1, WORD);
    __builtin_memcpy(&tail, name + length - WORD, WORD);
    return length + head + tail;
}

/* The slot that holds this key, or else the empty one where it would go. */
DA_EARLY static uint64_t *slot_for(uint64_t key)
{
    unsigned __int128 product = (unsigned __int128)key * da_name_filter_multiplier;
    for (uint64_t *slot = &da_name_filter[(product >> 64) % DA_NAME_FILTER_SLOTS];; slot++) {
        uint64_t held = __atomic_load_n(slot, __ATOMIC_RELAXED);
        if (!held || held == (uint64_t)product)
            return slot;
    }
}

DA_EARLY static void add(const char *name)
{
    uint64_t key = key_of(name);
    __atomic_store_n(slot_for(key), key * da_name_filter_multiplier, __ATOMIC_RELAXED);
}

DA_EARLY void da_name_filter_fill(void)
{
    for (size_t i = 0; i < DA_COUNT(runtime_symbols); i++)
        add(runtime_symbols[i]);
    for (size_t i = 0; i < da_variant_count; i++)
        if (da_variants[i].symbol)
            add(da_variants[i].symbol);
}

DA_EARLY bool da_name_filter_passes(const char *name)
{
    uint64_t key = key_of(name);
    return key && __atomic_load_n(slot_for(key), __ATOMIC_RELAXED);
}
