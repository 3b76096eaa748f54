/* A copy of the environment from the start, and the settings read from it. */
#include "process/environment.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "base/pages.h"
#include "base/text.h"
#include "process/guest.h"

/*
 * The environment at the start. Its text is copied, since a program that sets its title writes over
 * it.
 */
static char **at_start;
static char first_folder[PATH_MAX] = ".";
static struct da_settings settings;
static struct da_once settings_read DA_PER_PROCESS;

static size_t count_entries(char *const *entries)
{
    size_t count = 0;
    while (entries && entries[count])
        count++;
    return count;
}

static void drop_first_preload(void)
{
    const char *preloads = getenv("LD_PRELOAD");
    const char *rest = preloads ? strchr(preloads, ':') : NULL;
    if (rest)
        setenv("LD_PRELOAD", rest + 1, 1);
    unsetenv(DA_FIRST_PRELOAD_VARIABLE);
}

void da_process_note_start(void)
{
    if (!getcwd(first_folder, sizeof first_folder))
        strcpy(first_folder, ".");
    da_stderr_note();
    if (getenv(DA_FIRST_PRELOAD_VARIABLE))
        drop_first_preload();
    size_t count = count_entries(environ);
    size_t size = (count + 1) * sizeof *at_start;
    for (size_t i = 0; i < count; i++)
        size += strlen(environ[i]) + 1;
    char **copy = da_pages_allocate(size);
    if (!copy)
        return;
    char *text = (char *)(copy + count + 1);
    for (size_t i = 0; i < count; i++) {
        copy[i] = text;
        text = stpcpy(text, environ[i]) + 1;
    }
    at_start = copy;
}

/* The value of a variable among `entries`, or NULL. `name` ends at its '=', if it has one. */
static const char *find(char *const *entries, const char *name)
{
    size_t length = strcspn(name, "=");
    for (; entries && *entries; entries++)
        if (strncmp(*entries, name, length) == 0 && (*entries)[length] == '=')
            return *entries + length + 1;
    return NULL;
}

static bool was_cleared(void)
{
    if (!at_start)
        return false;
    /* A program that links the library has no preload to go by, so all must have gone. */
    if (find(at_start, "LD_PRELOAD"))
        return !find(environ, "LD_PRELOAD");
    for (char *const *entry = at_start; *entry; entry++)
        if (find(environ, *entry))
            return false;
    return true;
}

const char *da_environment_value(const char *name)
{
    const char *value = find(environ, name);
    return value || !was_cleared() ? value : find(at_start, name);
}

struct da_identity da_own_identity(void)
{
    return da_identity_from(da_environment_value);
}

/*
 * Whether compute-sanitizer runs this process, and the user has chosen no strategy. The tool tells
 * its injected library where to connect by variables with this prefix.
 */
static bool is_left_to_sanitizer(char *const *entries)
{
    bool has_sanitizer = false;
    for (; entries && *entries; entries++) {
        size_t length = strcspn(*entries, "=");
        if (da_name_matches("DEVALLOC_STRATEGY", *entries, length) && strlen(*entries) > length + 1)
            return false;
        has_sanitizer |= da_starts_with(*entries, "NV_SANITIZER_INJECTION_");
    }
    return has_sanitizer;
}

static void read_settings_from(char *const *entries)
{
    da_settings_read(&settings, entries);
    if (!is_left_to_sanitizer(entries))
        return;
    settings.strategy = DA_NATIVE;
    da_message("not pooling under compute-sanitizer, since a pool hides the overruns and leaks "
               "that it looks for; set --strategy or DEVALLOC_STRATEGY to pool all the same");
}

static void read_settings(void)
{
    size_t old_count = count_entries(at_start);
    size_t new_count = count_entries(environ);
    size_t size = (old_count + new_count + 1) * sizeof(char *);
    char **merged = was_cleared() ? da_pages_allocate(size) : NULL;
    if (!merged) {
        read_settings_from(environ);
        return;
    }
    char **next = merged;
    for (size_t i = 0; i < old_count; i++)
        if (!find(environ, at_start[i]))
            *next++ = at_start[i];
    for (size_t i = 0; i < new_count; i++)
        *next++ = environ[i];
    read_settings_from(merged);
    da_pages_release(merged, size);
}

const struct da_settings *da_process_settings(void)
{
    da_once(&settings_read, read_settings);
    return &settings;
}

bool da_process_may_have_limit(void)
{
    if (settings_read.done)
        return true;
    for (char **entry = environ; entry && *entry; entry++)
        if (da_name_matches("DEVALLOC_LIMIT", *entry, strcspn(*entry, "=")) ||
            da_name_matches("DEVALLOC_BUDGET", *entry, strcspn(*entry, "=")))
            return true;
    return was_cleared();
}

const char *da_process_folder(void)
{
    return first_folder;
}
