/*
 * void *dlsym(void *handle, const char *name)
 *
 * Whatever we do not answer is a jump to the next dlsym, with the caller's return address intact.
 * dlsym.c decides, for the first look-up of all and for names that start with c. Every look-up makes
 * the next CUDA call check for new wrappers.
 */

#define SHORT_CUT da_wiped_page + 8

    .text
    .globl dlsym, da_dlsym_slowly
    .hidden da_dlsym_slowly, da_wrappers, da_wiped_page
    .type dlsym, %function
    .p2align 4
dlsym:
    .cfi_startproc
#if defined(__x86_64__)
#ifdef __CET__
#define LANDING endbr64
#else
#define LANDING
#endif
    LANDING
    movl $0, da_wrappers(%rip)
    movq $0, SHORT_CUT(%rip)
    cmpb $'c', (%rsi)
    je da_dlsym_slowly
    jmp *da_next_dlsym(%rip)

da_dlsym_slowly:
    LANDING
    movq (%rsp), %rdx
    pushq %rdi
    .cfi_adjust_cfa_offset 8
    pushq %rsi
    .cfi_adjust_cfa_offset 8
    pushq %rsi /* aligns the stack */
    .cfi_adjust_cfa_offset 8
    call da_dlsym_route
    popq %rsi
    .cfi_adjust_cfa_offset -8
    popq %rsi
    .cfi_adjust_cfa_offset -8
    popq %rdi
    .cfi_adjust_cfa_offset -8
    testq %rdx, %rdx
    jz .Lanswer
    jmp *%rdx
.Lanswer:
    ret
#elif defined(__aarch64__)
    hint 34 /* bti c */
    adrp x16, da_wrappers
    str wzr, [x16, :lo12:da_wrappers]
    adrp x16, SHORT_CUT
    str xzr, [x16, :lo12:SHORT_CUT]
    ldrb w17, [x1]
    cmp w17, 'c'
    b.eq da_dlsym_slowly
    adrp x16, da_next_dlsym
    ldr x16, [x16, :lo12:da_next_dlsym]
    br x16

da_dlsym_slowly:
    hint 34
    stp x29, x30, [sp, -32]!
    .cfi_def_cfa_offset 32
    .cfi_offset x29, -32
    .cfi_offset x30, -24
    mov x29, sp
    stp x0, x1, [sp, 16]
    mov x2, x30
    bl da_dlsym_route
    mov x17, x0
    mov x16, x1
    ldp x0, x1, [sp, 16]
    ldp x29, x30, [sp], 32
    .cfi_def_cfa_offset 0
    .cfi_restore x29
    .cfi_restore x30
    cbz x16, .Lanswer
    br x16
.Lanswer:
    mov x0, x17
    ret
#else
#error "dlsym has an entry for x86-64 and aarch64 only"
#endif
    .cfi_endproc
    .size dlsym, . - dlsym

    .section .note.GNU-stack, "", %progbits
