#include "pool/process.h"

#include "base/message.h"
#include "record/once.h"
#include "record/trace_writer.h"

struct da_process da_process;

static struct da_once trace_opened;
static bool tracing;

static void open_trace(void)
{
    const char *path = da_process_settings()->trace_path;
    tracing = *path && da_trace_open(path, da_process_folder());
}

bool da_process_tracing(void)
{
    da_once(&trace_opened, open_trace);
    return tracing;
}

void da_process_stand_down(const char *name)
{
    if (!(atomic_fetch_or(&da_process.detours, DA_STOOD_DOWN) & DA_STOOD_DOWN))
        da_message("this driver has a variant of %s that devalloc %s does not know, so the driver "
                   "serves all further allocations",
                   name, DEVALLOC_VERSION);
}

void da_process_after_fork(void)
{
    da_process = (struct da_process){.detours = da_process.detours & DA_STOOD_DOWN};
    trace_opened = (struct da_once){0};
    da_process_forget();
    da_record_forget();
}
