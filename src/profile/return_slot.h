/*
 * Where a frame keeps its return address, by its rules in .eh_frame. libgcc works that out too, but
 * tells nobody until it has read the code at that address. For x86-64 only.
 */
#pragma once

#include "base/compiler.h"

#define DA_DWARF_RBP 6
#define DA_DWARF_RSP 7

/* What _Unwind_Find_FDE() says beside the rules. */
struct da_frame_bases {
    uintptr_t text;
    uintptr_t data;
    uintptr_t function;
};

struct da_frame_registers {
    uintptr_t address; /* inside the instruction that it has reached */
    uintptr_t rsp;
    uintptr_t rbp;
};

/*
 * `rules` is the entry for the frame's function, which starts at `function`. NULL for the outermost
 * frame, and for rules that depend on another register.
 */
const uintptr_t *da_return_slot(const void *rules, uintptr_t function,
                                struct da_frame_registers frame);
