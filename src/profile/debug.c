/*
 * The calls of libdw. They are declared here, so that a build needs no elfutils. libdwfl is not
 * used: it keeps descriptors open, and may ask a debuginfod server from inside an allocation.
 */
#include "profile/debug.h"

#include <fcntl.h>
#include <limits.h>
#include <locale.h>
#include <unistd.h>

#include "base/catalog.h"
#include "base/loader.h"
#include "base/lock.h"
#include "base/text.h"
#include "profile/line_table.h"
#include "profile/names.h"

#define DEEPEST_SEARCH 64
#define ELF_C_FDDONE 6

enum {
    DW_TAG_inlined_subroutine = 0x1d,
    DW_TAG_subprogram = 0x2e,
    DW_TAG_namespace = 0x39,
    DW_AT_stmt_list = 0x10,
    DW_AT_comp_dir = 0x1b,
    DW_AT_call_file = 0x58,
    DW_AT_call_line = 0x59,
    DW_AT_linkage_name = 0x6e
};

/* Room for a Dwarf_Die, which is an entry of the debug information, or for a Dwarf_Attribute. */
struct entry {
    void *words[4];
};

/* The start of libelf's Elf_Data. */
struct section_data {
    const char *start;
    unsigned type;
    unsigned version;
    size_t size;
};

struct da_debug {
    struct dwarf *dwarf;
    struct da_bytes line_tables;
};

// clang-format off
#define FUNCTIONS(ROW) \
    ROW(struct dwarf *, dwarf_begin, int descriptor, int command) \
    ROW(void *, dwarf_getelf, struct dwarf *) \
    ROW(int, elf_cntl, void *elf, int command) \
    ROW(void *, elf_getscn, void *elf, size_t index) \
    ROW(struct section_data *, elf_getdata, void *section, void *) \
    ROW(void, dwarf_setalt, struct dwarf *, struct dwarf *shared) \
    ROW(int, dwarf_get_units, struct dwarf *, void *unit, void **next, void *, void *, struct entry *, struct entry *split) \
    ROW(struct entry *, dwarf_addrdie, struct dwarf *, uint64_t address, struct entry *) \
    ROW(int, dwarf_cu_info, void *unit, void *, void *, void *, struct entry *split, void *, void *, void *) \
    ROW(ptrdiff_t, dwarf_ranges, struct entry *, ptrdiff_t next, uint64_t *base, uint64_t *start, uint64_t *end) \
    ROW(int, dwarf_child, struct entry *, struct entry *child) \
    ROW(int, dwarf_siblingof, struct entry *, struct entry *next) \
    ROW(int, dwarf_tag, struct entry *) \
    ROW(const char *, dwarf_diename, struct entry *) \
    ROW(struct entry *, dwarf_attr_integrate, struct entry *, unsigned name, struct entry *attribute) \
    ROW(const char *, dwarf_formstring, struct entry *attribute) \
    ROW(int, dwarf_formudata, struct entry *attribute, uint64_t *value) \
    ROW(int, dwarf_getsrcfiles, struct entry *unit, void **files, size_t *count) \
    ROW(const char *, dwarf_filesrc, void *files, size_t index, void *, void *) \
    ROW(locale_t, uselocale, locale_t)
// clang-format on

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments make a declaration. */
#define MEMBER(result, name, ...) result (*name)(__VA_ARGS__);
#define LOOK_UP(result, name, ...) all = all && (dw.name = da_symbol(library, #name));

static struct {
    FUNCTIONS(MEMBER)
    struct da_loader_once once;
    atomic_bool loaded;
    struct da_lock lock;
    struct da_catalog opened; /* a struct dwarf: its struct da_debug */
} dw DA_PER_PROCESS;

static void load(void)
{
    void *library = da_load_privately("libdw.so.1");
    bool all = library;
    FUNCTIONS(LOOK_UP)
    dw.loaded = all;
}

static void lock(void)
{
    da_lock(&dw.lock);
    /* The private libc has set up isalpha() and its like only for the thread that loaded it. */
    dw.uselocale(LC_GLOBAL_LOCALE);
}

static struct dwarf *begin(const char *path)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (descriptor < 0)
        return NULL;
    struct dwarf *dwarf = dw.dwarf_begin(descriptor, 0);
    if (dwarf)
        dw.elf_cntl(dw.dwarf_getelf(dwarf), ELF_C_FDDONE);
    close(descriptor);
    return dwarf;
}

/* Takes the line tables from libdw, which has unpacked them if they were compressed. */
static struct da_debug *keep(struct dwarf *dwarf, const struct da_elf *elf)
{
    struct da_item *item =
        da_catalog_enter(&dw.opened, &dwarf, sizeof(void *), sizeof(struct da_debug));
    struct da_elf_section section;
    for (unsigned i = 0; item && da_elf_section(elf, i, &section); i++) {
        if (strcmp(section.name, ".debug_line") != 0 && strcmp(section.name, ".zdebug_line") != 0)
            continue;
        struct section_data *data = dw.elf_getdata(dw.elf_getscn(dw.dwarf_getelf(dwarf), i), NULL);
        if (!data || !data->start)
            return NULL;
        *(struct da_debug *)item->value = (struct da_debug){dwarf, {data->start, data->size}};
        return item->value;
    }
    return NULL;
}

struct da_debug *da_debug_open(const char *path, const struct da_elf *elf)
{
    da_loader_once(&dw.once, load);
    if (!dw.loaded)
        return NULL;
    /* dwz moves what files have in common into another. Left to open that, libdw keeps it open. */
    const char *link = da_bytes_string(da_elf_named(elf, ".gnu_debugaltlink"), 0);
    char shared_path[PATH_MAX];
    snprintf(shared_path, sizeof shared_path, "%.*s%s",
             *link == '/' ? 0 : (int)(da_base_name(path) - path), path, link);
    lock();
    struct dwarf *dwarf = begin(path);
    struct dwarf *shared = dwarf && *link ? begin(shared_path) : NULL;
    if (shared)
        dw.dwarf_setalt(dwarf, shared);
    struct da_debug *debug = dwarf ? keep(dwarf, elf) : NULL;
    da_unlock(&dw.lock);
    return debug;
}

/* Whether an entry's code includes the offset. Code that the linker discarded does not count. */
static bool holds(struct entry *entry, uintptr_t offset)
{
    uint64_t base;
    uint64_t start;
    uint64_t end;
    for (ptrdiff_t next = 0; (next = dw.dwarf_ranges(entry, next, &base, &start, &end)) > 0;)
        if (!da_is_discarded(start) && start <= offset && offset < end)
            return true;
    return false;
}

/* Clang writes no index of addresses, and GCC's lists discarded code, so each unit may be asked. */
static bool find_unit(struct dwarf *dwarf, uintptr_t offset, struct entry *unit)
{
    if (dw.dwarf_addrdie(dwarf, offset, unit) && holds(unit, offset))
        return true;
    for (void *next = NULL; dw.dwarf_get_units(dwarf, next, &next, NULL, NULL, unit, NULL) == 0;)
        if (holds(unit, offset))
            return true;
    return false;
}

struct search {
    uintptr_t offset;
    bool everywhere; /* also inside entries that do not hold the offset */
    size_t count;
    struct entry functions[DA_DEEPEST_INLINING]; /* outermost first */
};

/* NOLINTNEXTLINE(misc-no-recursion): `depth` bounds it. */
static bool search_children(struct search *search, struct entry *parent, int depth)
{
    struct entry child;
    int end = depth < DEEPEST_SEARCH ? dw.dwarf_child(parent, &child) : 1;
    for (; !end; end = dw.dwarf_siblingof(&child, &child)) {
        int tag = dw.dwarf_tag(&child);
        /* The parts of a discarded function may seem to be anywhere, so a function comes first. */
        if ((search->count || tag == DW_TAG_subprogram) && holds(&child, search->offset)) {
            if ((tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine) &&
                search->count < DA_DEEPEST_INLINING)
                search->functions[search->count++] = child;
            search_children(search, &child, depth + 1);
            return true;
        }
        if ((search->everywhere || tag == DW_TAG_namespace) &&
            search_children(search, &child, depth + 1))
            return true;
    }
    return false;
}

/* A lambda's code is described inside the function that defines it, which takes a slower search. */
static void find_functions(struct search *search, struct entry *unit)
{
    /* With -gsplit-dwarf the entries are in another file. An entry's second word is its unit. */
    struct entry split = {0};
    dw.dwarf_cu_info(unit->words[1], NULL, NULL, NULL, &split, NULL, NULL, NULL);
    struct entry *root = split.words[0] ? &split : unit;
    search->everywhere = !search_children(search, root, 0);
    if (search->everywhere)
        search_children(search, root, 0);
}

static const char *text_of(struct entry *entry, unsigned name)
{
    return dw.dwarf_formstring(dw.dwarf_attr_integrate(entry, name, &(struct entry){0}));
}

static uint64_t number_of(struct entry *entry, unsigned name)
{
    uint64_t number = 0;
    dw.dwarf_formudata(dw.dwarf_attr_integrate(entry, name, &(struct entry){0}), &number);
    return number;
}

static const char *file_numbered(struct entry *unit, uint64_t number)
{
    void *files = NULL;
    dw.dwarf_getsrcfiles(unit, &files, NULL);
    return dw.dwarf_filesrc(files, number, NULL, NULL);
}

/* Where an inlined function was called, which is the line that its caller has reached. */
static void find_call(struct da_source_line *caller, struct entry *inlined, struct entry *unit)
{
    caller->file = file_numbered(unit, number_of(inlined, DW_AT_call_file));
    caller->line = (unsigned)number_of(inlined, DW_AT_call_line);
}

/* As da_debug_lines(), but with libdw's own strings, any of which may be NULL. */
static size_t read_lines(struct da_bytes tables, struct entry *unit, uintptr_t offset,
                         struct da_source_line *lines)
{
    struct da_line_row row;
    if (!da_line_table_find(tables, number_of(unit, DW_AT_stmt_list), offset, &row))
        return 0;
    struct search search = {.offset = offset};
    find_functions(&search, unit);
    lines[0].function = NULL;
    for (size_t i = 0; i < search.count; i++) {
        const char *symbol = text_of(&search.functions[i], DW_AT_linkage_name);
        lines[i].function = symbol ? symbol : dw.dwarf_diename(&search.functions[i]);
        if (i)
            find_call(&lines[i - 1], &search.functions[i], unit);
    }
    size_t count = da_max(search.count, 1);
    lines[count - 1].file = file_numbered(unit, row.file);
    lines[count - 1].line = (unsigned)row.line;
    return count;
}

/* `folder` is where the compiler ran. */
static const char *keep_file(const char *file, const char *folder)
{
    char path[PATH_MAX];
    if (!file || *file == '/' || !folder || *folder != '/')
        return da_name_keep(file ? file : "");
    snprintf(path, sizeof path, "%s/%s", folder, file);
    return da_name_keep(path);
}

size_t da_debug_lines(struct da_debug *debug, uintptr_t offset,
                      struct da_source_line lines[DA_DEEPEST_INLINING])
{
    struct entry unit;
    lock();
    size_t count = find_unit(debug->dwarf, offset, &unit)
                       ? read_lines(debug->line_tables, &unit, offset, lines)
                       : 0;
    const char *folder = count ? text_of(&unit, DW_AT_comp_dir) : NULL;
    da_unlock(&dw.lock);
    for (struct da_source_line *line = lines; line < lines + count; line++) {
        line->function = da_name_demangle(line->function ? line->function : "");
        line->file = keep_file(line->file, folder);
    }
    return count;
}
