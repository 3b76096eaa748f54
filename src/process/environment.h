/*
 * What the process was started with: its settings, its folder and its environment. All thread-safe.
 *
 * The environment is taken as the program has it now, but with what clearenv() has taken from it. A
 * program that still has its LD_PRELOAD, or was started without one and still has any of its
 * variables, is taken to mean each variable that it has removed.
 */
#pragma once

#include "settings/path.h"
#include "settings/settings.h"

/*
 * `devalloc run` sets it when the first entry of LD_PRELOAD is for one program alone: a sanitizer
 * would fail that program's children for their leaks. da_process_note_start() removes both.
 */
#define DA_FIRST_PRELOAD_VARIABLE "_DEVALLOC_FIRST_PRELOAD"

/* Call it when the library is loaded. Without it, nothing that clearenv() takes comes back. */
void da_process_note_start(void);

/* As getenv(). The value follows "NAME=" in memory. */
const char *da_environment_value(const char *name);

struct da_identity da_own_identity(void);

/*
 * Read at the first call, so that a process that never uses CUDA hears no complaint. Under
 * compute-sanitizer the default strategy is DA_NATIVE.
 */
const struct da_settings *da_process_settings(void);
/*
 * False if there is certainly no limit or budget. Unlike da_process_settings(), it fixes nothing.
 */
bool da_process_may_have_limit(void);
/* Where the program started, which is where relative paths do. */
const char *da_process_folder(void);
