/*
 * Frames with their names. A frame is named when it is first seen, so it keeps its name when its
 * library or its code object is gone, and writing a report needs no file, no loader and no malloc.
 * Equal frames have one address, and last as long as the process. Thread-safe.
 */
#pragma once

#include "profile/modules.h"
#include "profile/python.h"

/* The end of a file's path, by which people know it. */
struct da_short_name {
    const char *text;
    const char *first_file;
    atomic_bool is_shared; /* another file has it too */
};

struct da_frame {
    const char *function;                   /* demangled; empty if nothing names it */
    const char *file;                       /* of the source; empty if it is not known */
    const struct da_short_name *short_name; /* of the file; may be NULL */
    unsigned line;
    enum da_origin_of_code origin;
    const struct da_module *module; /* NULL for Python, and for code in no file, as a JIT's */
    uintptr_t offset;               /* for addr2line */
    const struct da_frame *outer;   /* the function that this one is inlined into, or NULL */
};

static inline bool da_frame_is_python(const struct da_frame *frame)
{
    return !frame->module && !frame->offset;
}

/* The name of its file that people are shown: the whole path, if the end alone could mislead. */
static inline const char *da_frame_shown_file(const struct da_frame *frame)
{
    const struct da_short_name *name = frame->short_name;
    return name && !name->is_shared ? name->text : frame->file;
}

/* The frame that has a symbol: this one, or the outermost that it is inlined into. */
static inline const struct da_frame *da_frame_outermost(const struct da_frame *frame)
{
    while (frame->outer)
        frame = frame->outer;
    return frame;
}

/* NULL unless it has been named; for a return address, in this da_loader_generation(). */
const struct da_frame *da_frame_known(uintptr_t address, uint64_t generation);
const struct da_frame *da_python_frame_known(const struct da_python_frame *python);

/* These need what da_name_demangle() does, and no lock may be held. NULL without host memory. */
const struct da_frame *da_frame_name(uintptr_t address, uint64_t generation);
const struct da_frame *da_python_frame_name(const struct da_python_frame *python);
