/*
 * An export for every row of DA_HOOKS; see exports.h.
 *
 * UCX cannot move a landing pad (endbr64, bti), and its copy of a prologue returns by an indirect
 * jump to where there is none. So there are no pads here, and no note that promises them, which
 * makes the linker drop that promise for the whole library.
 */
#include "shim/exports.h"

.macro prologue
#if defined(__x86_64__)
    /* The fewest instructions that UCX knows and that cover its longest jump, of 13 bytes. */
    .long DA_PROLOGUE_START
    .byte 0
    .byte 0x48, 0x89, 0x84, 0x24 /* mov %rax, -8(%rsp), with a 32-bit displacement */
    .long -8
#elif defined(__aarch64__)
    /* Its jump is five instructions. */
    .rept 5
    .inst DA_PROLOGUE_START
    .endr
#else
#error "the exports have a prologue for x86-64 and aarch64 only"
#endif
.endm

.macro export symbol
    .globl \symbol, da_export_\symbol, da_prologue_\symbol
    .hidden da_export_\symbol, da_prologue_\symbol
    .type \symbol, %function
    .p2align 5
\symbol:
da_export_\symbol:
da_prologue_\symbol:
    .cfi_startproc
    prologue
#if defined(__x86_64__)
    jmp da_hook_\symbol
#else
    b da_hook_\symbol
#endif
    .cfi_endproc
    .size \symbol, . - \symbol
.endm

#define EXPORT(symbol, ...) export symbol;

    .text
    DA_HOOKS(EXPORT)

    .section .note.GNU-stack, "", %progbits
