/* The ends of a process that we hear of. None calls CUDA, and everything still works after one. */
#pragma once

#include "base/compiler.h"

enum da_ending {
    DA_ENDING_ABRUPT, /* a signal, a raw exit or an exec */
    DA_ENDING_NORMAL,
    DA_ENDING_UNDERSCORE_EXIT,
    DA_ENDING_QUICK_EXIT,
    DA_ENDINGS
};

/* When the library is loaded: names what da_end() runs, and what says whether there is any need. */
void da_endings_install(bool (*is_needed)(void), void (*write)(enum da_ending ending));

/*
 * Runs `write` once, and lets the watcher catch up. Does nothing in a child of vfork() or of a raw
 * clone. Safe in a signal handler, and on a small stack.
 */
void da_end(enum da_ending ending);

/* What _exit() does, after da_end(). */
_Noreturn void da_exit_now(int status);
