/*
 * The calls of libdw. They are declared here, so that a build needs no elfutils. libdwfl is not
 * used: it keeps descriptors open, and may ask a debuginfod server from inside an allocation.
 */
#include "profile/debug.h"

#include <fcntl.h>
#include <limits.h>
#include <locale.h>
#include <unistd.h>

#include "base/loader.h"
#include "base/lock.h"
#include "base/text.h"
#include "profile/names.h"

#define DEEPEST_SEARCH 64
#define ELF_C_FDDONE 6

enum {
    DW_TAG_inlined_subroutine = 0x1d,
    DW_TAG_subprogram = 0x2e,
    DW_TAG_namespace = 0x39,
    DW_AT_comp_dir = 0x1b,
    DW_AT_call_file = 0x58,
    DW_AT_call_line = 0x59,
    DW_AT_linkage_name = 0x6e
};

/* Room for a Dwarf_Die, which is an entry of the debug information, or for a Dwarf_Attribute. */
struct entry {
    void *words[4];
};

// clang-format off
#define FUNCTIONS(ROW) \
    ROW(struct da_debug *, dwarf_begin, int descriptor, int command) \
    ROW(void *, dwarf_getelf, struct da_debug *) \
    ROW(int, elf_cntl, void *elf, int command) \
    ROW(void, dwarf_setalt, struct da_debug *, struct da_debug *shared) \
    ROW(int, dwarf_get_units, struct da_debug *, void *unit, void **next, void *, void *, struct entry *, struct entry *split) \
    ROW(struct entry *, dwarf_addrdie, struct da_debug *, uint64_t address, struct entry *) \
    ROW(int, dwarf_cu_info, void *unit, void *, void *, void *, struct entry *split, void *, void *, void *) \
    ROW(int, dwarf_haspc, struct entry *, uint64_t address) \
    ROW(int, dwarf_child, struct entry *, struct entry *child) \
    ROW(int, dwarf_siblingof, struct entry *, struct entry *next) \
    ROW(int, dwarf_tag, struct entry *) \
    ROW(const char *, dwarf_diename, struct entry *) \
    ROW(struct entry *, dwarf_attr_integrate, struct entry *, unsigned name, struct entry *attribute) \
    ROW(const char *, dwarf_formstring, struct entry *attribute) \
    ROW(int, dwarf_formudata, struct entry *attribute, uint64_t *value) \
    ROW(int, dwarf_getsrcfiles, struct entry *unit, void **files, size_t *count) \
    ROW(const char *, dwarf_filesrc, void *files, size_t index, void *, void *) \
    ROW(void *, dwarf_getsrc_die, struct entry *unit, uint64_t address) \
    ROW(const char *, dwarf_linesrc, void *line, void *, void *) \
    ROW(int, dwarf_lineno, void *line, int *number) \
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

static struct da_debug *begin(const char *path)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (descriptor < 0)
        return NULL;
    struct da_debug *debug = dw.dwarf_begin(descriptor, 0);
    if (debug)
        dw.elf_cntl(dw.dwarf_getelf(debug), ELF_C_FDDONE);
    close(descriptor);
    return debug;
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
    struct da_debug *debug = begin(path);
    struct da_debug *shared = debug && *link ? begin(shared_path) : NULL;
    if (shared)
        dw.dwarf_setalt(debug, shared);
    da_unlock(&dw.lock);
    return debug;
}

/* Clang writes no index of addresses, so each compilation unit may have to be asked. */
static bool find_unit(struct da_debug *debug, uintptr_t offset, struct entry *unit)
{
    if (dw.dwarf_addrdie(debug, offset, unit))
        return true;
    for (void *next = NULL; dw.dwarf_get_units(debug, next, &next, NULL, NULL, unit, NULL) == 0;)
        if (dw.dwarf_haspc(unit, offset) > 0)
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
        if (dw.dwarf_haspc(&child, search->offset) > 0) {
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

/* Where an inlined function was called, which is the line that its caller has reached. */
static void find_call(struct da_source_line *caller, struct entry *inlined, struct entry *unit)
{
    void *files = NULL;
    dw.dwarf_getsrcfiles(unit, &files, NULL);
    caller->file = dw.dwarf_filesrc(files, number_of(inlined, DW_AT_call_file), NULL, NULL);
    caller->line = (unsigned)number_of(inlined, DW_AT_call_line);
}

/* As da_debug_lines(), but with libdw's own strings, any of which may be NULL. */
static size_t read_lines(struct entry *unit, uintptr_t offset, struct da_source_line *lines)
{
    void *row = dw.dwarf_getsrc_die(unit, offset);
    int number;
    if (dw.dwarf_lineno(row, &number) != 0)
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
    lines[count - 1].file = dw.dwarf_linesrc(row, NULL, NULL);
    lines[count - 1].line = (unsigned)number;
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
    size_t count = find_unit(debug, offset, &unit) ? read_lines(&unit, offset, lines) : 0;
    const char *folder = count ? text_of(&unit, DW_AT_comp_dir) : NULL;
    da_unlock(&dw.lock);
    for (struct da_source_line *line = lines; line < lines + count; line++) {
        line->function = da_name_demangle(line->function ? line->function : "");
        line->file = keep_file(line->file, folder);
    }
    return count;
}
