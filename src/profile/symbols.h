/*
 * The functions in an ELF file's symbol table. dladdr knows only those that are exported, which a
 * program's own seldom are. The file must stay mapped.
 */
#pragma once

#include "base/elf_file.h"

/* A zeroed one has no symbols. */
struct da_symbols {
    struct da_elf_section table;
    /* Chains of symbols, by the page on which they start. Symbol 0 is no symbol, and ends one. */
    size_t pages;
    uint32_t *first_on_page;
    uint32_t *next;
};

/* Indexes the functions below the address `end`, in time linear in the number of symbols. */
struct da_symbols da_symbols_read(const struct da_elf *elf, uintptr_t end);

/* The function that holds this offset in the file's addresses, or NULL. Thread-safe. */
const char *da_symbols_find(const struct da_symbols *symbols, uintptr_t offset);
