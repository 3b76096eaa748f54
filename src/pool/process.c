#include "pool/process.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "record/trace_writer.h"

struct da_process da_process;

/* pthread_once would leave a forked child no way to start again. */
struct once {
    struct da_lock lock;
    atomic_bool done;
};

static struct once settings_read;
static struct once trace_opened;
static struct da_settings settings;
static bool tracing;
/* Relative paths start where the program did, wherever it has gone since. */
static char first_folder[PATH_MAX] = ".";

static void do_once(struct once *once, void (*work)(void))
{
    if (atomic_load_explicit(&once->done, memory_order_acquire))
        return;
    int saved = errno;
    da_lock(&once->lock);
    if (!once->done)
        work();
    once->done = true;
    da_unlock(&once->lock);
    errno = saved;
}

static void read_settings(void)
{
    da_settings_read(&settings, environ);
}

const struct da_settings *da_process_settings(void)
{
    do_once(&settings_read, read_settings);
    return &settings;
}

static void open_trace(void)
{
    const char *path = da_process_settings()->trace_path;
    tracing = *path && da_trace_open(path, first_folder);
}

bool da_process_tracing(void)
{
    do_once(&trace_opened, open_trace);
    return tracing;
}

void da_process_stand_down(const char *name)
{
    if (!(atomic_fetch_or(&da_process.detours, DA_STOOD_DOWN) & DA_STOOD_DOWN))
        da_message("this driver has a variant of %s that devalloc %s does not know, so the driver "
                   "serves all further allocations",
                   name, DEVALLOC_VERSION);
}

void da_process_note_folder(void)
{
    if (!getcwd(first_folder, sizeof first_folder))
        strcpy(first_folder, ".");
}

const char *da_process_folder(void)
{
    return first_folder;
}

void da_process_after_fork(void)
{
    da_process = (struct da_process){.detours = da_process.detours & DA_STOOD_DOWN};
    settings_read = trace_opened = (struct once){0};
}
