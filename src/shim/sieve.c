#include "shim/sieve.h"

#include <string.h>

#include "base/loader.h"
#include "shim/hooks.h"

#define WORD 8
#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)
/* Many more than this would make a perfect hash slow to find. */
#define MOST_EXPORTS 100

#define COUNT_ROW(...) 1,
_Static_assert(sizeof((char[]){DA_HOOKS(COUNT_ROW)}) + 2 <= MOST_EXPORTS, "add slots to the sieve");

uint64_t da_sieve_multiplier;
uint64_t da_sieve[DA_SIEVE_SLOTS];

static const char *const runtime_symbols[] = {"cudaMalloc", "cudaFree"};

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

DA_EARLY static size_t slot_of(uint64_t key, uint64_t multiplier)
{
    return (uint64_t)((unsigned __int128)key * multiplier >> 64) % DA_SIEVE_SLOTS;
}

DA_EARLY static bool is_perfect(const uint64_t *keys, size_t count, uint64_t multiplier)
{
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (keys[i] != keys[j] && slot_of(keys[i], multiplier) == slot_of(keys[j], multiplier))
                return false;
    return true;
}

DA_EARLY void da_sieve_fill(void)
{
    uint64_t keys[MOST_EXPORTS];
    size_t count = 0;
    for (size_t i = 0; i < da_variant_count; i++)
        if (da_variants[i].symbol)
            keys[count++] = key_of(da_variants[i].symbol);
    for (size_t i = 0; i < DA_COUNT(runtime_symbols); i++)
        keys[count++] = key_of(runtime_symbols[i]);

    uint64_t multiplier = GOLDEN_RATIO;
    while (!is_perfect(keys, count, multiplier))
        multiplier *= GOLDEN_RATIO;
    __atomic_store_n(&da_sieve_multiplier, multiplier, __ATOMIC_RELAXED);
    for (size_t i = 0; i < count; i++)
        __atomic_store_n(&da_sieve[slot_of(keys[i], multiplier)], keys[i] * multiplier,
                         __ATOMIC_RELAXED);
}

DA_EARLY bool da_sieve_passes(const char *name)
{
    uint64_t key = key_of(name);
    uint64_t multiplier = __atomic_load_n(&da_sieve_multiplier, __ATOMIC_RELAXED);
    return key && __atomic_load_n(&da_sieve[slot_of(key, multiplier)], __ATOMIC_RELAXED) ==
                      key * multiplier;
}
