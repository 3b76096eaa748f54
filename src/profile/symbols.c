/* An index of a symbol table by page. */
#include "profile/symbols.h"

#include "base/pages.h"

#define PAGE (4 * DA_KIB)

/* The full symbol table, or else that of the exports, which a stripped file still has. */
static struct da_elf_section fullest_table(const struct da_elf *elf)
{
    struct da_elf_section table = {0};
    struct da_elf_section section;
    for (unsigned i = 0; da_elf_section(elf, i, &section); i++)
        if (section.type == SHT_SYMTAB || (section.type == SHT_DYNSYM && !table.type))
            table = section;
    return table;
}

static bool read_symbol(const struct da_symbols *symbols, uint32_t index, Elf64_Sym *symbol)
{
    return da_bytes_entry(symbols->table.contents, index, symbol, sizeof *symbol);
}

struct da_symbols da_symbols_read(const struct da_elf *elf, uintptr_t end)
{
    struct da_symbols symbols = {.table = fullest_table(elf)};
    size_t pages = end / PAGE + 1;
    size_t count = da_min(symbols.table.contents.size / sizeof(Elf64_Sym), UINT32_MAX);
    symbols.first_on_page = count ? da_pages_allocate((pages + count) * sizeof(uint32_t)) : NULL;
    if (!symbols.first_on_page)
        return symbols;
    symbols.pages = pages;
    symbols.next = symbols.first_on_page + pages;
    Elf64_Sym symbol;
    for (uint32_t i = 1; i < count && read_symbol(&symbols, i, &symbol); i++) {
        uint64_t page = symbol.st_value / PAGE;
        if (ELF64_ST_TYPE(symbol.st_info) == STT_FUNC && symbol.st_size && page < pages) {
            symbols.next[i] = symbols.first_on_page[page];
            symbols.first_on_page[page] = i;
        }
    }
    return symbols;
}

const char *da_symbols_find(const struct da_symbols *symbols, uintptr_t offset)
{
    /* Functions do not nest, so the search ends at the first page with one that starts earlier. */
    bool passed = false;
    for (size_t page = da_min(offset / PAGE + 1, symbols->pages); page-- && !passed;) {
        Elf64_Sym symbol;
        uint32_t i = symbols->first_on_page[page];
        for (; i && read_symbol(symbols, i, &symbol); i = symbols->next[i]) {
            if (offset - symbol.st_value < symbol.st_size)
                return da_bytes_string(symbols->table.linked, symbol.st_name);
            passed |= symbol.st_value <= offset;
        }
    }
    return NULL;
}
