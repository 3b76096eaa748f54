/* Reading a loaded object's file, and finding its separate debug file. */
#include "profile/modules.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "base/buffer.h"
#include "base/catalog.h"
#include "base/lock.h"
#include "base/text.h"
#include "profile/names.h"
#include "profile/python.h"

/* An object's first bytes hold its layout and its build id, and so tell one build from another. */
#define HEAD_BYTES 1024
#define PAGE_BYTES 4096
#define OWN_FILE "/proc/self/exe"

static struct {
    struct da_lock lock;
    struct da_catalog known; /* an object's head and path: a struct da_module */
} modules DA_PER_PROCESS;

static void put_hexadecimal(char text[2 * DA_LONGEST_BUILD_ID + 1], struct da_bytes id)
{
    for (size_t i = 0; i < da_min(id.size, DA_LONGEST_BUILD_ID); i++)
        snprintf(text + 2 * i, 3, "%02x", (unsigned char)id.start[i]);
}

/* Reads the id from memory, since the file may be gone. */
static void find_build_id(struct da_module *module)
{
    struct da_elf head;
    Elf64_Phdr segment;
    if (!da_elf_open(&head, (struct da_bytes){(const char *)module->start, PAGE_BYTES}))
        return;
    for (unsigned i = 0; da_elf_segment(&head, i, &segment); i++) {
        uintptr_t offset = module->bias + segment.p_vaddr - module->start;
        struct da_bytes notes = {head.file.start + offset, segment.p_memsz};
        if (segment.p_type == PT_NOTE && offset < PAGE_BYTES && notes.size <= PAGE_BYTES - offset)
            put_hexadecimal(module->build_id, da_build_id_among(notes));
    }
}

static enum da_origin_of_code origin_of(const struct da_object *object, const char *file)
{
    if ((uintptr_t)origin_of - object->start < object->end - object->start)
        return DA_IN_DEVALLOC;
    if (da_object_is_named(object, "libcudart"))
        return DA_IN_RUNTIME;
    if (da_object_is_named(object, "libc.so") || da_object_is_named(object, "libpthread"))
        return DA_IN_LIBC;
    /* A program may have CPython linked into it, among functions of its own. */
    if (da_object_defines(object, DA_PYTHON_SYMBOL) && strstr(da_base_name(file), "python"))
        return DA_IN_INTERPRETER;
    return *object->path && da_path_is_library(file) ? DA_IN_LIBRARY : DA_IN_PROGRAM;
}

/* A debug file must have the module's build id, or failing one, the checksum that links to it. */
static bool open_if_matching(struct da_elf *elf, const char *path, const struct da_module *module,
                             uint32_t checksum)
{
    struct da_bytes file;
    if (!da_file_map(path, &file))
        return false;
    char id[sizeof module->build_id] = "";
    if (da_elf_open(elf, file) && da_elf_has_lines(elf)) {
        put_hexadecimal(id, da_build_id_among(da_elf_named(elf, ".note.gnu.build-id")));
        if (*module->build_id ? strcmp(id, module->build_id) == 0
                              : da_crc32(file.start, file.size) == checksum)
            return true;
    }
    da_file_unmap(file);
    return false;
}

/* Looks where GDB does: by build id, and then by the name in .gnu_debuglink. Fills `path`. */
static bool find_debug_file(struct da_elf *debug, char path[PATH_MAX], const struct da_elf *own,
                            const struct da_module *module)
{
    struct da_bytes link = da_elf_named(own, ".gnu_debuglink");
    const char *name = da_bytes_string(link, 0);
    uint32_t checksum = 0;
    da_bytes_entry(link, strlen(name) / sizeof checksum + 1, &checksum, sizeof checksum);
    snprintf(path, PATH_MAX, DA_DEBUG_FOLDER "/.build-id/%.2s/%s.debug", module->build_id,
             module->build_id + 2);
    bool found = *module->build_id && open_if_matching(debug, path, module, checksum);
    static const char *const around[][2] = {{"", ""}, {"", ".debug/"}, {DA_DEBUG_FOLDER, ""}};
    int folder = (int)(da_base_name(module->file) - module->file);
    for (size_t i = 0; !found && *name && i < DA_COUNT(around); i++) {
        snprintf(path, PATH_MAX, "%s%.*s%s%s", around[i][0], folder, module->file, around[i][1],
                 name);
        found = open_if_matching(debug, path, module, checksum);
    }
    return found;
}

/* The file whose symbols are used stays mapped. */
static void read_file(struct da_module *module, const char *path)
{
    struct da_bytes file;
    struct da_elf elf;
    struct da_elf separate;
    char separate_path[PATH_MAX];
    if (!da_file_map(path, &file))
        return;
    if (memcmp(file.start, (const void *)module->start, da_min(file.size, HEAD_BYTES)) != 0 ||
        !da_elf_open(&elf, file)) {
        da_file_unmap(file);
        return;
    }
    bool wants_lines = module->origin <= DA_IN_LIBRARY;
    if (wants_lines && !da_elf_has_lines(&elf) &&
        find_debug_file(&separate, separate_path, &elf, module)) {
        da_file_unmap(file);
        elf = separate;
        path = separate_path;
    }
    module->symbols = da_symbols_read(&elf, module->end - module->bias);
    if (wants_lines && da_elf_has_lines(&elf))
        module->debug = da_debug_open(path, &elf);
}

static struct da_module read_module(const struct da_object *object)
{
    const char *path = *object->path ? object->path : OWN_FILE;
    const char *name = da_name_keep(*object->path ? object->path : program_invocation_name);
    char full[PATH_MAX];
    struct da_module module = {.name = name,
                               .file = realpath(path, full) ? da_name_keep(full) : name,
                               .start = object->start,
                               .end = object->end,
                               .bias = object->bias};
    module.origin = origin_of(object, module.file);
    find_build_id(&module);
    read_file(&module, path);
    return module;
}

const struct da_module *da_module_of(const struct da_object *object)
{
    char key[HEAD_BYTES + PATH_MAX];
    size_t size = HEAD_BYTES + strnlen(object->path, PATH_MAX);
    memcpy(key, (const void *)object->start, HEAD_BYTES);
    memcpy(key + HEAD_BYTES, object->path, size - HEAD_BYTES);
    da_lock(&modules.lock);
    const struct da_item *item = da_catalog_find(&modules.known, key, size);
    da_unlock(&modules.lock);
    if (item)
        return item->value;

    /* Racing threads each read the file, and the first one's result is kept. */
    struct da_module fresh = read_module(object);
    da_lock(&modules.lock);
    item = da_catalog_enter(&modules.known, key, size, sizeof fresh);
    struct da_module *module = item ? item->value : NULL;
    if (module && !module->name)
        *module = fresh;
    da_unlock(&modules.lock);
    return module;
}
