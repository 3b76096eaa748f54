/*
 * Reading the calling thread's CPython frames straight from the interpreter's memory. They cannot
 * change while the thread is in a hook, so this needs no GIL. Taking the GIL could deadlock, since
 * the caller may hold a lock of the program's. Thread-safe.
 */
#pragma once

#include "base/elf_file.h"

/* Every version of CPython exports the first, and runs Python code in the second. */
#define DA_PYTHON_SYMBOL "PyGILState_GetThisThreadState"
#define DA_PYTHON_EVALUATOR "_PyEval_EvalFrameDefault"

/* A str's characters, each `width` bytes wide. */
struct da_python_text {
    struct da_bytes characters;
    unsigned width;
};

/* It points into the interpreter, and holds only until the hook returns. */
struct da_python_frame {
    uintptr_t code;
    intptr_t instruction; /* in bytes from the start of the bytecode */
    int first_line;
    struct da_python_text function;
    struct da_python_text file;
    struct da_bytes line_table;
    bool is_entry; /* it is the outermost frame of one call of the evaluator */
};

/* Looks for an interpreter, and says once if its version is unknown. Calls the loader. */
void da_python_find(void);

/*
 * A cursor at the thread's innermost frame. It is 0 if there is none, if no known interpreter has
 * been found, and once shutdown has begun. No lock may be held.
 */
uintptr_t da_python_innermost(void);

/* Reads a frame and moves outwards. False at the end, and at a frame that cannot be read. */
bool da_python_next(uintptr_t *cursor, struct da_python_frame *frame);

/* Takes time in proportion to the function's length. */
unsigned da_python_line(const struct da_python_frame *frame);
