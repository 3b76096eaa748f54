/*
 * The exported driver symbols. Each is a fixed prologue and a jump to its hook, or to a wrapper
 * (see wrappers.h). A direct entry is the same, but always goes to the hook. Both are in exports.S.
 *
 * UCX watches allocations by writing a jump over the start of these functions. It first moves the
 * instructions that were there, and gives up on any that it does not know, so they cannot be left
 * to a compiler.
 */
#pragma once

#include "driver/entry_points.h"

/* The first four bytes of every prologue. */
#if defined(__x86_64__)
#define DA_PROLOGUE_START 0x000000b8 /* mov $0, %eax */
#elif defined(__aarch64__)
#define DA_PROLOGUE_START 0xd2800010 /* mov x16, 0 */
#endif

#define DA_NO_WRAPPERS 1

#ifndef __ASSEMBLER__
#include "driver/driver.h"

/* da_export_X is our own export X, even if an earlier interposer defines X too. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `parameters` is a declarator. */
#define DA_DECLARE_EXPORT(symbol, name, since, stream, parameters, ...)                            \
    DA_HIDDEN CUresult da_export_##symbol parameters;                                              \
    DA_HIDDEN CUresult da_direct_##symbol parameters;                                              \
    DA_HIDDEN extern uint32_t da_prologue_##symbol;
/* NOLINTEND(bugprone-macro-parentheses) */
DA_HOOKS(DA_DECLARE_EXPORT)

/* Whether someone has patched an export. A way in that skips it would then hide calls from them. */
#define DA_IS_PATCHED(symbol) DA_UNLIKELY(da_prologue_##symbol != DA_PROLOGUE_START)
#endif
