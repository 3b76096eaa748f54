#include "profile/frames.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "base/lock.h"
#include "base/text.h"
#include "profile/catalog.h"
#include "profile/demangle.h"
#include "profile/symbols.h"

struct file {
    bool read;
    struct da_symbols symbols;
};

static struct {
    struct da_lock lock;
    struct da_catalog files; /* an object's head and path: a struct file */
    struct da_catalog texts; /* names and paths */
    struct da_catalog named; /* frames, so that equal ones are one */
    /* An address: a pointer to its frame, for as long as the same objects are loaded. */
    struct da_catalog places;
    uint64_t generation;
} frames DA_PER_PROCESS;

const struct da_frame *da_frame_known(uintptr_t address, uint64_t generation)
{
    da_lock(&frames.lock);
    const struct da_item *item = da_catalog_find(&frames.places, &address, sizeof address);
    const struct da_frame *frame =
        item && generation == frames.generation ? *(const struct da_frame **)item->value : NULL;
    da_unlock(&frames.lock);
    return frame;
}

static const char *symbol_in_file(const struct da_object *object, uintptr_t offset)
{
    char key[DA_OBJECT_HEAD_BYTES + PATH_MAX];
    size_t path_size = strnlen(object->path, PATH_MAX);
    memcpy(key, (const void *)object->start, DA_OBJECT_HEAD_BYTES);
    memcpy(key + DA_OBJECT_HEAD_BYTES, object->path, path_size);
    da_lock(&frames.lock);
    const struct da_item *item =
        da_catalog_enter(&frames.files, key, DA_OBJECT_HEAD_BYTES + path_size, sizeof(struct file));
    struct file *file = item ? item->value : NULL;
    if (file && !file->read)
        *file = (struct file){true, da_symbols_read(object)};
    da_unlock(&frames.lock);
    return file ? da_symbols_find(&file->symbols, offset) : NULL;
}

/* The loader still knows the exports of a file that has been deleted or replaced. */
static const char *symbol_at(const struct da_object *object, uintptr_t address)
{
    const char *symbol = symbol_in_file(object, address - object->bias);
    Dl_info exported;
    if (!symbol && dladdr((const void *)address, &exported))
        symbol = exported.dli_sname;
    return symbol ? symbol : "";
}

static enum da_frame_origin origin_of(const struct da_object *object, const char *symbol)
{
    if ((uintptr_t)origin_of >= object->start && (uintptr_t)origin_of < object->end)
        return DA_IN_DEVALLOC;
    if (da_object_is_named(object, "libcudart") || da_starts_with(symbol, "libcudart_static_") ||
        da_starts_with(symbol, "__cudart"))
        return DA_IN_RUNTIME;
    bool in_libc =
        da_object_is_named(object, "libc.so") || da_object_is_named(object, "libpthread");
    return in_libc ? DA_IN_LIBC : DA_IN_PROGRAM;
}

static const void *lasting_copy(struct da_catalog *catalog, const void *data, size_t size)
{
    const struct da_item *item = da_catalog_enter(catalog, data, size, 0);
    return item ? item->key : NULL;
}

static const struct da_frame *lasting_frame(const struct da_frame *found)
{
    struct da_frame copy;
    memset(&copy, 0, sizeof copy); /* its padding is part of the key */
    copy.function = lasting_copy(&frames.texts, found->function, strlen(found->function));
    copy.path = lasting_copy(&frames.texts, found->path, strlen(found->path));
    copy.offset = found->offset;
    copy.origin = found->origin;
    return copy.function && copy.path ? lasting_copy(&frames.named, &copy, sizeof copy) : NULL;
}

static void note_place(uintptr_t address, uint64_t generation, const struct da_frame *frame)
{
    if (generation != frames.generation)
        da_catalog_clear(&frames.places);
    frames.generation = generation;
    struct da_item *item =
        da_catalog_enter(&frames.places, &address, sizeof address, sizeof(void *));
    if (item)
        *(const struct da_frame **)item->value = frame;
}

const struct da_frame *da_frame_name(uintptr_t address, uint64_t generation)
{
    /* A return address may be the first byte of the next function. */
    uintptr_t call = address - 1;
    char function[DA_LONGEST_NAME + 1] = "";
    struct da_frame found = {function, "", call, DA_IN_PROGRAM};
    struct da_object object;
    if (da_object_at((const void *)call, &object)) {
        const char *symbol = symbol_at(&object, call);
        da_demangle(symbol, function);
        found.path = *object.path ? object.path : program_invocation_name;
        found.offset = call - object.bias;
        found.origin = origin_of(&object, symbol);
    }
    da_lock(&frames.lock);
    const struct da_frame *frame = lasting_frame(&found);
    note_place(address, generation, frame);
    da_unlock(&frames.lock);
    return frame;
}
