/*
 * Return addresses, with their names. A frame is named when it is first seen, so it keeps its name
 * when its library is unloaded, and a report at exit needs no file, no loader and no malloc.
 * Thread-safe. A frame lasts as long as the process.
 */
#pragma once

#include <stdint.h>

enum da_frame_origin {
    DA_IN_PROGRAM,
    DA_IN_DEVALLOC,
    DA_IN_RUNTIME, /* CUDA's, shared or static */
    DA_IN_LIBC
};

struct da_frame {
    const char *function; /* demangled; empty if no symbol names it */
    const char *path;     /* empty for code in no file, such as a JIT compiler's */
    uintptr_t offset;     /* for addr2line */
    enum da_frame_origin origin;
};

/* NULL unless it has been named in this da_loader_generation(). */
const struct da_frame *da_frame_known(uintptr_t address, uint64_t generation);

/* Needs what da_demangle() does, and no lock may be held. NULL when the host has no memory. */
const struct da_frame *da_frame_name(uintptr_t address, uint64_t generation);
