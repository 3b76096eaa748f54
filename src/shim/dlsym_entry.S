/*
 * void *dlsym(void *handle, const char *name)
 *
 * Whatever we do not answer is a jump to the next dlsym, with the caller's return address intact.
 * dlsym.c decides, for the first look-up and for names that start with "cu".
 */
    .text
    .globl dlsym
    .type dlsym, %function
    .p2align 4
dlsym:
    .cfi_startproc
#if defined(__x86_64__)
    endbr64
    movq da_next_dlsym(%rip), %rdx
    testq %rdx, %rdx
    jz 1f
    cmpb $'c', (%rsi)
    jne 2f
    cmpb $'u', 1(%rsi)
    jne 2f
1:  movq (%rsp), %rdx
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
    jz 3f
2:  jmp *%rdx
3:  ret
#elif defined(__aarch64__)
    hint 34 /* bti c */
    adrp x16, da_next_dlsym
    ldr x16, [x16, :lo12:da_next_dlsym]
    cbz x16, 1f
    ldrb w17, [x1]
    cmp w17, 'c'
    b.ne 2f
    ldrb w17, [x1, 1]
    cmp w17, 'u'
    b.ne 2f
1:  stp x29, x30, [sp, -32]!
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
    cbz x16, 3f
2:  br x16
3:  mov x0, x17
    ret
#else
#error "dlsym has an entry for x86-64 and aarch64 only"
#endif
    .cfi_endproc
    .size dlsym, . - dlsym

    .section .note.GNU-stack, "", %progbits
