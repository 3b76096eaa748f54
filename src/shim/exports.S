/*
 * An export and a direct entry for every row of DA_HOOKS; see exports.h.
 *
 * UCX cannot move a landing pad (endbr64, bti), and its copy of a prologue returns by an indirect
 * jump to where there is none. So there are no pads here, and no note that promises them, which
 * makes the linker drop that promise for the whole library.
 */
#include "shim/exports.h"

#if defined(__x86_64__)

/* The fewest instructions that UCX knows and that cover its longest jump, of 13 bytes. */
.macro prologue
    .long DA_PROLOGUE_START
    .byte 0
    .byte 0x48, 0x89, 0x84, 0x24 /* mov %rax, -8(%rsp), with a 32-bit displacement */
    .long -8
.endm

.macro choose hook, index
    cmpl $DA_NO_WRAPPERS, da_wrappers(%rip)
    je \hook
    movl $\index, %eax
    jmp ask
.endm

#define JUMP jmp

/* Jumps to da_destination(index, caller). No hook takes a floating-point argument. */
.macro ask_destination
    .irp register, rdi, rsi, rdx, rcx, r8, r9, rax
    pushq %\register
    .cfi_adjust_cfa_offset 8
    .endr
    movl %eax, %edi
    movq 56(%rsp), %rsi
    call da_destination
    movq %rax, %r11
    .irp register, rax, r9, r8, rcx, rdx, rsi, rdi
    popq %\register
    .cfi_adjust_cfa_offset -8
    .endr
    jmp *%r11
.endm

#elif defined(__aarch64__)

/* Its jump is five instructions. */
.macro prologue
    .rept 5
    .inst DA_PROLOGUE_START
    .endr
.endm

.macro choose hook, index
    adrp x16, da_wrappers
    ldr w16, [x16, :lo12:da_wrappers]
    cmp w16, DA_NO_WRAPPERS
    b.eq 1f
    mov w16, \index
    b ask
1:  b \hook
.endm

#define JUMP b

.macro ask_destination
    stp x29, x30, [sp, -80]!
    .cfi_def_cfa_offset 80
    .cfi_offset x29, -80
    .cfi_offset x30, -72
    mov x29, sp
    stp x0, x1, [sp, 16]
    stp x2, x3, [sp, 32]
    stp x4, x5, [sp, 48]
    stp x6, x7, [sp, 64]
    mov w0, w16
    mov x1, x30
    bl da_destination
    mov x16, x0
    ldp x0, x1, [sp, 16]
    ldp x2, x3, [sp, 32]
    ldp x4, x5, [sp, 48]
    ldp x6, x7, [sp, 64]
    ldp x29, x30, [sp], 80
    .cfi_def_cfa_offset 0
    .cfi_restore x29
    .cfi_restore x30
    br x16
.endm

#else
#error "the exports have a prologue for x86-64 and aarch64 only"
#endif

.macro export symbol
    .globl \symbol, da_export_\symbol, da_prologue_\symbol, da_direct_\symbol
    .hidden da_export_\symbol, da_prologue_\symbol, da_direct_\symbol
    .type \symbol, %function
    .p2align 5
\symbol:
da_export_\symbol:
da_prologue_\symbol:
    .cfi_startproc
    prologue
    choose da_hook_\symbol, hook_index
    .cfi_endproc
    .size \symbol, . - \symbol
    .p2align 5
da_direct_\symbol:
    .cfi_startproc
    prologue
    JUMP da_hook_\symbol
    .cfi_endproc
    .set hook_index, hook_index + 1
.endm

#define EXPORT(symbol, ...) export symbol;

    .text
    .hidden da_wrappers
    .set hook_index, 0
    DA_HOOKS(EXPORT)

ask:
    .cfi_startproc
    ask_destination
    .cfi_endproc

    .section .note.GNU-stack, "", %progbits
