/* The frames of a run's call stacks: which are the program's own, and their names for people. */
#pragma once

#include "base/catalog.h"
#include "cli/common/memory.h"

/* As da_catalog_enter(), but ends the command when the host has no memory. */
static inline struct da_item *da_enter(struct da_catalog *catalog, const void *key, size_t key_size,
                                       size_t value_size)
{
    struct da_item *item = da_catalog_enter(catalog, key, key_size, value_size);
    if (!item)
        da_out_of_memory();
    return item;
}

/* How well a frame tells a person where memory was allocated, from worst to best. */
enum da_role {
    DA_ALLOCATOR, /* CUDA's function, or PyTorch's allocator or recorder */
    DA_LIBRARY,
    DA_OPERATOR,       /* PyTorch's */
    DA_BACKWARD_STEP,  /* a node of PyTorch's autograd graph */
    DA_PYTHON_LIBRARY, /* an installed package, or Python's own */
    DA_PROGRAM
};

struct da_named_frame {
    const char *name; /* "function (file:line)", "function (file)" for line 0, or the function */
    const char *function;
    const char *file; /* with forward slashes; may be empty */
    uint64_t line;
    enum da_role role;
    bool is_python;
};

/* Equal frames have one address. Empty when zeroed. */
struct da_frame_table {
    struct da_catalog frames;
    struct da_catalog texts;
    struct da_catalog endings; /* the last parts of a path: the number of files that end so */
};

/* For native code that is not the program's, whatever its source file. */
#define DA_SOME_LIBRARY "/lib/"

/* `module` is the program or library that native code is in, or "" if that is not known. */
const struct da_named_frame *da_frame_enter(struct da_frame_table *table, const char *function,
                                            const char *file, uint64_t line, const char *module);
void da_frame_table_clear(struct da_frame_table *table);

/*
 * The function without long arguments, and as much of the path as tells the file from the others in
 * the table. The caller frees it.
 */
char *da_frame_short_name(const struct da_frame_table *table, const struct da_named_frame *frame);

/* Copies to `own` the frames that have the best role, and returns how many. Innermost first. */
size_t da_own_frames(const struct da_named_frame *const *frames, size_t depth,
                     const struct da_named_frame **own);

void da_reverse_frames(const struct da_named_frame **frames, size_t count);
