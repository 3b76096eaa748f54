/*
 * A loaded object's functions, from its file: dladdr knows only those that are exported, which a
 * program's own seldom are. The file stays mapped. Not thread-safe.
 */
#pragma once

#include "base/elf_file.h"
#include "base/loader.h"

/* An object's first bytes hold its layout and its build id, and so tell one build from another. */
#define DA_OBJECT_HEAD_BYTES 1024

struct da_symbols {
    struct da_elf_section table;
    /* Chains of symbols, by the page on which they start. Symbol 0 is no symbol, and ends one. */
    size_t pages;
    uint32_t *first_on_page;
    uint32_t *next;
};

/* Linear in the number of symbols. Finds none if the file is no longer the one that was loaded. */
struct da_symbols da_symbols_read(const struct da_object *object);

/* The function that holds this offset in the file's addresses, or NULL. */
const char *da_symbols_find(const struct da_symbols *symbols, uintptr_t offset);
