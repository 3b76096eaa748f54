/*
 * The environment as the program has it now, but with what clearenv() has taken from it. A program
 * that still has LD_PRELOAD is taken to mean each variable that it has removed.
 */
#pragma once

#include "settings/path.h"
#include "settings/settings.h"

/*
 * `devalloc run` sets it when the first entry of LD_PRELOAD is for one program alone: a sanitizer
 * would fail that program's children for their leaks. da_environment_note() removes both.
 */
#define DA_FIRST_PRELOAD_VARIABLE "_DEVALLOC_FIRST_PRELOAD"

/* When the library is loaded. Without it, nothing is brought back. */
void da_environment_note(void);

/* As getenv(). The value follows "NAME=" in memory. */
const char *da_environment_value(const char *name);

struct da_identity da_own_identity(void);

void da_environment_read_settings(struct da_settings *settings);
