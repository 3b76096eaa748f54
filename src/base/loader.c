/* Walking the loaded objects, and reading their dynamic symbols. */
#include "base/loader.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <string.h>

#include "base/lock.h"
#include "base/text.h"

#if defined(__x86_64__)
#define OLDEST_GLIBC "GLIBC_2.2.5"
#else
#define OLDEST_GLIBC "GLIBC_2.17"
#endif

DA_EARLY da_dlsym_function *da_libc_dlsym(void)
{
    static da_dlsym_function *known;
    da_dlsym_function *found = __atomic_load_n(&known, __ATOMIC_RELAXED);
    if (found)
        return found;
    /* Every glibc has the oldest version, and dlvsym passes over unversioned interposers. */
    found = (da_dlsym_function *)dlvsym(RTLD_NEXT, "dlsym", OLDEST_GLIBC);
    if (!found)
        found = (da_dlsym_function *)dlvsym(RTLD_DEFAULT, "dlsym", OLDEST_GLIBC);
    __atomic_store_n(&known, found, __ATOMIC_RELAXED);
    return found;
}

void *da_symbol(void *handle, const char *name)
{
    void *symbol = da_libc_dlsym()(handle, name);
    if (!symbol)
        dlerror();
    return symbol;
}

static atomic_uint walks DA_PER_PROCESS;
static atomic_uint forks DA_PER_PROCESS;

static void before_fork(void)
{
    forks++;
    da_await_zero(&walks, DA_PATIENCE_MILLISECONDS);
}

static void after_fork_in_parent(void)
{
    forks--;
}

void da_loader_guard_forks(void)
{
    pthread_atfork(before_fork, after_fork_in_parent, NULL);
}

static int each_object(int (*visit)(struct dl_phdr_info *, size_t, void *), void *user)
{
    walks++;
    for (bool patient = true; forks && patient; walks++) {
        walks--;
        patient = da_await_zero(&forks, DA_PATIENCE_MILLISECONDS);
    }
    int result = dl_iterate_phdr(visit, user);
    walks--;
    return result;
}

struct search {
    uintptr_t address;
    bool is_past_address;
    /* The test for objects after the one that holds the address; NULL to stop at that one. */
    bool (*matches)(const struct da_object *object, void *user);
    void *user;
    size_t visited;
    struct da_object *object;
};

static int visit_object(struct dl_phdr_info *info, size_t size, void *user)
{
    (void)size;
    struct search *search = user;
    struct da_object *object = search->object;
    *object = (struct da_object){info->dlpi_name, UINTPTR_MAX,       0,
                                 info->dlpi_addr, search->visited++, NULL};
    bool holds_address = false;
    for (const ElfW(Phdr) *segment = info->dlpi_phdr; segment < info->dlpi_phdr + info->dlpi_phnum;
         segment++) {
        uintptr_t start = info->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_DYNAMIC)
            object->dynamic = (const void *)start;
        if (segment->p_type != PT_LOAD)
            continue;
        object->start = da_min(object->start, start);
        object->end = da_max(object->end, start + segment->p_memsz);
        holds_address |= search->address - start < segment->p_memsz;
    }
    if (!search->matches)
        return holds_address;
    bool found = search->is_past_address && search->matches(object, search->user);
    search->is_past_address |= holds_address;
    return found;
}

bool da_object_at(const void *address, struct da_object *object)
{
    return each_object(visit_object,
                       &(struct search){.address = (uintptr_t)address, .object = object});
}

bool da_object_after(const void *address, bool (*matches)(const struct da_object *, void *user),
                     void *user, struct da_object *object)
{
    return each_object(visit_object,
                       &(struct search){(uintptr_t)address, !address, matches, user, 0, object});
}

struct named {
    const char *prefix;
    size_t skip;
};

static bool is_the_named(const struct da_object *object, void *user)
{
    struct named *named = user;
    return da_object_is_named(object, named->prefix) && !named->skip--;
}

bool da_object_named(const char *prefix, size_t index, struct da_object *object)
{
    return da_object_after(NULL, is_the_named, &(struct named){prefix, index}, object);
}

bool da_precedes_libc(const void *address)
{
    struct da_object libc;
    return da_object_after(address, is_the_named, &(struct named){"libc.so", 0}, &libc);
}

/* The loader adds the bias to these addresses, except where the section is read-only. */
static const void *table_of(const struct da_object *object, ElfW(Sxword) tag)
{
    for (const ElfW(Dyn) *entry = object->dynamic; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return (const void *)(entry->d_un.d_ptr +
                                  (entry->d_un.d_ptr < object->start ? object->bias : 0));
    return NULL;
}

/* The symbols among which `name` would be: its chain in a GNU hash table, or else all of them. */
static void find_candidates(const struct da_object *object, const char *name, uint32_t *first,
                            uint32_t *end)
{
    const uint32_t *header = table_of(object, DT_GNU_HASH);
    *first = *end = 0;
    if (!header) {
        header = table_of(object, DT_HASH);
        *end = header ? header[1] : 0;
        return;
    }
    uint32_t hash = 5381;
    while (*name)
        hash = hash * 33 + (unsigned char)*name++;
    const uint32_t *buckets = header + 4 + header[2] * (sizeof(ElfW(Addr)) / sizeof *header);
    const uint32_t *chains = buckets + header[0];
    *first = *end = header[0] ? buckets[hash % header[0]] : 0;
    for (bool is_last = !*first; !is_last; ++*end)
        is_last = chains[*end - header[1]] & 1;
}

bool da_object_defines(const struct da_object *object, const char *name)
{
    const ElfW(Sym) *symbols = table_of(object, DT_SYMTAB);
    const char *names = table_of(object, DT_STRTAB);
    uint32_t index;
    uint32_t end;
    for (find_candidates(object, name, &index, &end); symbols && names && index < end; index++)
        if (symbols[index].st_shndx != SHN_UNDEF &&
            strcmp(names + symbols[index].st_name, name) == 0)
            return true;
    return false;
}

bool da_object_is_named(const struct da_object *object, const char *prefix)
{
    return da_starts_with(da_base_name(object->path), prefix);
}

bool da_same_object(const void *one, const void *other)
{
    struct da_object object;
    return one && da_object_at(one, &object) && (uintptr_t)other >= object.start &&
           (uintptr_t)other < object.end;
}

void *da_object_symbol(const struct da_object *object, const char *name)
{
    void *handle = *object->path ? dlopen(object->path, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    if (!handle) {
        dlerror();
        return NULL;
    }
    void *symbol = da_symbol(handle, name);
    dlclose(handle);
    struct da_object self;
    struct da_object definer;
    bool later = da_object_at((const void *)da_object_symbol, &self) &&
                 da_object_at(symbol, &definer) && definer.rank > self.rank;
    return later ? symbol : NULL;
}

static int read_generation(struct dl_phdr_info *info, size_t size, void *user)
{
    (void)size;
    *(uint64_t *)user = 1 + info->dlpi_adds + info->dlpi_subs;
    return 1;
}

uint64_t da_loader_generation(void)
{
    uint64_t generation = 1;
    each_object(read_generation, &generation);
    return generation;
}

void da_loader_once(struct da_loader_once *once, void (*load)(void))
{
    if (once->done)
        return;
    if (!atomic_exchange(&once->begun, true)) {
        load();
        once->done = true;
    }
    uint64_t deadline = da_milliseconds() + DA_PATIENCE_MILLISECONDS;
    while (!once->done && da_milliseconds() < deadline)
        da_sleep(100);
}

void *da_load_privately(const char *name)
{
    void *library = dlmopen(LM_ID_NEWLM, name, RTLD_LAZY);
    if (!library)
        dlerror();
    return library;
}
