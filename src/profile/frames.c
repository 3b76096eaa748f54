/* Naming native and Python frames, and remembering where each was seen. */
#include "profile/frames.h"

#include <dlfcn.h>
#include <limits.h>

#include "base/buffer.h"
#include "base/catalog.h"
#include "base/lock.h"
#include "base/text.h"
#include "profile/names.h"

/* A freed code object's address may come back, so its place also keeps all that made its name. */
struct python_place {
    struct da_python_frame copy;
    const struct da_frame *frame;
};

static struct {
    struct da_lock lock;
    struct da_catalog named;  /* the frames themselves */
    struct da_catalog places; /* an address: its frame, while the same objects are loaded */
    uint64_t generation;
    struct da_catalog short_names;   /* a text: its struct da_short_name */
    struct da_catalog python_places; /* a code object and an instruction: a struct python_place */
    struct da_catalog python_bytes;
} frames DA_PER_PROCESS;

static const struct da_frame *keep(const struct da_frame *frame)
{
    _Static_assert(sizeof *frame == 7 * sizeof(void *), "no padding, as the bytes are a key");
    da_lock(&frames.lock);
    const struct da_frame *kept = da_catalog_copy(&frames.named, frame, sizeof *frame);
    da_unlock(&frames.lock);
    return kept;
}

/* `file` is da_name_keep()'s, and `text` is its end. */
static const struct da_short_name *keep_short_name(const char *file, const char *text)
{
    da_lock(&frames.lock);
    struct da_item *item =
        da_catalog_enter(&frames.short_names, text, strlen(text), sizeof(struct da_short_name));
    struct da_short_name *name = item ? item->value : NULL;
    if (name && !name->text)
        *name = (struct da_short_name){text, file, false};
    else if (name && name->first_file != file)
        name->is_shared = true;
    da_unlock(&frames.lock);
    return name;
}

const struct da_frame *da_frame_known(uintptr_t address, uint64_t generation)
{
    da_lock(&frames.lock);
    const struct da_item *item = da_catalog_find(&frames.places, &address, sizeof address);
    const struct da_frame *frame =
        item && generation == frames.generation ? *(const struct da_frame **)item->value : NULL;
    da_unlock(&frames.lock);
    return frame;
}

/* The loader still knows the exports of a file that has been deleted or replaced. */
static const char *symbol_at(const struct da_module *module, uintptr_t offset, uintptr_t address)
{
    const char *symbol = da_symbols_find(&module->symbols, offset);
    Dl_info exported;
    if (!symbol && dladdr((const void *)address, &exported))
        symbol = exported.dli_sname;
    return symbol ? symbol : "";
}

/* Gives `frame` its line, and returns the innermost of the functions that are inlined into it. */
static const struct da_frame *keep_with_lines(struct da_frame frame)
{
    struct da_source_line lines[DA_DEEPEST_INLINING];
    struct da_debug *debug = frame.module->debug;
    size_t count = debug ? da_debug_lines(debug, frame.offset, lines) : 0;
    if (!count)
        return keep(&frame);
    for (size_t i = 0; i < count && (!i || frame.outer); i++) {
        frame.function = i || !*frame.function ? lines[i].function : frame.function;
        frame.file = lines[i].file;
        frame.short_name = keep_short_name(frame.file, da_base_name(frame.file));
        frame.line = lines[i].line;
        frame.origin = da_path_is_library(frame.file) ? DA_IN_LIBRARY : frame.module->origin;
        frame.outer = keep(&frame);
    }
    return frame.outer;
}

static const struct da_frame *name_call(uintptr_t call)
{
    struct da_frame frame = {"", "", .offset = call};
    struct da_object object;
    if (!da_object_at((const void *)call, &object) || !(frame.module = da_module_of(&object)))
        return keep(&frame);
    frame.offset = call - object.bias;
    const char *symbol = symbol_at(frame.module, frame.offset, call);
    frame.function = da_name_demangle(symbol);
    frame.origin = frame.module->origin;
    if (da_starts_with(symbol, "libcudart_static_") || da_starts_with(symbol, "__cudart"))
        frame.origin = DA_IN_RUNTIME;
    else if (frame.origin == DA_IN_PROGRAM && da_object_defines(&object, DA_PYTHON_SYMBOL) &&
             (da_starts_with(symbol, "Py") || da_starts_with(symbol, "_Py")))
        frame.origin = DA_IN_INTERPRETER;
    return frame.origin <= DA_IN_LIBRARY ? keep_with_lines(frame) : keep(&frame);
}

const struct da_frame *da_frame_name(uintptr_t address, uint64_t generation)
{
    /* A return address may be the first byte of the next function. */
    const struct da_frame *frame = name_call(address - 1);
    da_lock(&frames.lock);
    if (generation != frames.generation)
        da_catalog_clear(&frames.places);
    frames.generation = generation;
    struct da_item *item =
        da_catalog_enter(&frames.places, &address, sizeof address, sizeof(void *));
    if (item)
        *(const struct da_frame **)item->value = frame;
    da_unlock(&frames.lock);
    return frame;
}

static bool same_bytes(struct da_bytes a, struct da_bytes b)
{
    return a.size == b.size && memcmp(a.start, b.start, a.size) == 0;
}

static bool same_text(const struct da_python_text *a, const struct da_python_text *b)
{
    return a->width == b->width && same_bytes(a->characters, b->characters);
}

const struct da_frame *da_python_frame_known(const struct da_python_frame *python)
{
    uintptr_t key[] = {python->code, (uintptr_t)python->instruction};
    da_lock(&frames.lock);
    const struct da_item *item = da_catalog_find(&frames.python_places, key, sizeof key);
    const struct python_place *place = item ? item->value : NULL;
    bool is_same = place && place->copy.first_line == python->first_line &&
                   same_text(&place->copy.function, &python->function) &&
                   same_text(&place->copy.file, &python->file) &&
                   same_bytes(place->copy.line_table, python->line_table);
    const struct da_frame *frame = is_same ? place->frame : NULL;
    da_unlock(&frames.lock);
    return frame;
}

static const char *keep_as_utf8(const struct da_python_text *text)
{
    struct da_buffer utf8 = {0};
    uint32_t code = 0;
    char bytes[4];
    for (size_t i = 0; da_bytes_entry(text->characters, i, &code, text->width); i++)
        da_buffer_add(&utf8, bytes, da_utf8_put(bytes, code ? code : '?'));
    da_buffer_add(&utf8, "", 1);
    const char *name = utf8.failed ? "" : da_name_keep(utf8.data);
    da_buffer_release(&utf8);
    return name;
}

static bool copy_bytes(struct da_bytes *bytes)
{
    bytes->start = da_catalog_copy(&frames.python_bytes, bytes->start, bytes->size);
    return bytes->start;
}

const struct da_frame *da_python_frame_name(const struct da_python_frame *python)
{
    const char *file = keep_as_utf8(&python->file);
    struct python_place place = {
        *python, keep(&(struct da_frame){
                     keep_as_utf8(&python->function), file,
                     keep_short_name(file, da_path_in_package(file)), da_python_line(python),
                     .origin = da_path_is_library(file) ? DA_IN_LIBRARY : DA_IN_PROGRAM})};
    uintptr_t key[] = {python->code, (uintptr_t)python->instruction};
    struct da_item *item = NULL;
    da_lock(&frames.lock);
    if (copy_bytes(&place.copy.function.characters) && copy_bytes(&place.copy.file.characters) &&
        copy_bytes(&place.copy.line_table))
        item = da_catalog_enter(&frames.python_places, key, sizeof key, sizeof place);
    if (item)
        *(struct python_place *)item->value = place;
    da_unlock(&frames.lock);
    return place.frame;
}
