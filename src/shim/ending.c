/* The ends of a process that we hear of. None calls CUDA, and everything still works after one. */
#include "shim/ending.h"

#include <stdlib.h>

#include "base/loader.h"
#include "base/lock.h"
#include "checks/report.h"
#include "driver/driver.h"
#include "pool/process.h"
#include "process/own_stack.h"
#include "stats/layout.h"

static struct end {
    struct da_lock lock;
    bool done;
    enum da_ending ending;
} end;

static void write_everything(void)
{
    da_process_end(end.ending);
    da_report_at_end();
}

void da_end(enum da_ending ending)
{
    /* A second thread waits for the first, whose writing it would otherwise cut short. */
    if (!da_memory_is_own() || !da_process_has_begun() || !da_lock_or_give_up(&end.lock))
        return;
    if (!end.done) {
        struct da_intrusion intrusion = da_intrusion_begin();
        end.done = true;
        end.ending = ending;
        da_on_own_stack(write_everything);
        da_intrusion_end(intrusion);
    }
    da_unlock(&end.lock);
}

bool da_has_loaded_cuda(void)
{
    struct da_object driver;
    return da_memory_is_own() && !da_is_forked_child() &&
           (da_driver_loaded || da_object_named("libcuda.so", 0, &driver));
}

static void begin_late(void)
{
    if (da_driver_find())
        da_process_begin_late(da_driver.simulated);
}

__attribute__((destructor)) static void end_normally(void)
{
    if (!da_process_has_begun() && da_has_loaded_cuda())
        da_on_own_stack(begin_late);
    da_end(DA_ENDING_NORMAL);
}

static void end_quickly(void)
{
    da_end(DA_ENDING_QUICK_EXIT);
}

void da_endings_watch(void)
{
    /* Registered before the program's own, so it runs after them. */
    at_quick_exit(end_quickly);
}

void da_endings_after_fork(void)
{
    end = (struct end){0};
}
