#include "cli/run/sanitizer.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"
#include "process/environment.h"

#define ANY_ORDER "verify_asan_link_order=0"

static void set(const char *variable, const char *value)
{
    if (setenv(variable, value, 1) != 0)
        da_out_of_memory();
}

static void put_first(const char *variable, const char *entry)
{
    const char *rest = getenv(variable);
    char *list = rest && *rest ? da_format("%s:%s", entry, rest) : da_format("%s", entry);
    set(variable, list);
    free(list);
}

/* The user may have put it there, by any path. */
static bool is_sanitizer_first(void)
{
    const char *preloads = getenv("LD_PRELOAD");
    char *first = da_format("%s", preloads ? preloads : "");
    first[strcspn(first, ": ")] = '\0';
    bool found = strstr(basename(first), "asan") != NULL;
    free(first);
    return found;
}

void da_make_way_for_sanitizer(const char *library)
{
    /* For the programs that a script or a launcher starts, whose files we never see. */
    const char *options = getenv("ASAN_OPTIONS");
    if (!options || !strstr(options, ANY_ORDER))
        put_first("ASAN_OPTIONS", ANY_ORDER);

    /* By name alone, so that the loader finds the very file that the program would have. */
    if (*library && !is_sanitizer_first()) {
        put_first("LD_PRELOAD", library);
        set(DA_FIRST_PRELOAD_VARIABLE, "1");
    }
}
