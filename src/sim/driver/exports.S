/*
 * The exported symbols. UCX patches the driver's functions and knows only a few instructions, so
 * each starts with enough of those to cover its patch, whatever the compiler makes of the rest.
 */
.macro export symbol, body
    .globl \symbol
    .type \symbol, %function
    .p2align 4
\symbol:
    .cfi_startproc
#if defined(__x86_64__)
    .rept 3
    movl $0, %eax
    .endr
    jmp \body
#elif defined(__aarch64__)
    .rept 5
    mov x16, 0
    .endr
    b \body
#else
#error "the exports have a prologue for x86-64 and aarch64 only"
#endif
    .cfi_endproc
    .size \symbol, . - \symbol
.endm

    .text
#define MODELLED(symbol) export symbol, da_sim_call_##symbol
#define CALL(name, suffix, ...) MODELLED(name##suffix)
#define TWIN(twin, name, suffix, ...) MODELLED(name##suffix); MODELLED(name##suffix##twin)
#define STUB(name, version) MODELLED(name)
#include "sim/driver/calls.def"

#define OTHER(symbol, ...) export symbol, da_sim_not_modelled
#include "others.def"

    .section .note.GNU-stack, "", %progbits
