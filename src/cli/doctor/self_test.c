/* The doctor's self-test, which a child process runs without and with devalloc. */
#include <dlfcn.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <devalloc/devalloc.h>

#include "base/text.h"
#include "cli/common/child.h"
#include "cli/common/command.h"
#include "cli/common/installation.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/doctor/doctor.h"

#define ALLOCATIONS 2000
#define LIVE_BLOCKS 20
#define PATIENCE_SECONDS 60

struct block {
    CUdeviceptr pointer;
    size_t size;
    uint64_t mark;
};

/* What the child writes to its stdout. */
struct outcome {
    char error[128];
    double seconds; /* in allocations and frees alone */
    double context_seconds;
    uint64_t served;
    uint64_t driver_allocations;
};

static struct da_driver_calls driver;
static struct outcome outcome;
/* In place of cuMemAlloc and cuMemFree, if they are not NULL. */
static CUresult (*allocate_async)(CUdeviceptr *pointer, size_t size, CUstream stream);
static CUresult (*free_async)(CUdeviceptr pointer, CUstream stream);

static _Noreturn void finish(void)
{
    exit(fwrite(&outcome, sizeof outcome, 1, stdout) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
}

static _Noreturn void give_up(const char *step, const char *cause)
{
    snprintf(outcome.error, sizeof outcome.error, "%s: %s", step, cause);
    finish();
}

static void require(const char *step, CUresult result)
{
    if (result != CUDA_SUCCESS)
        give_up(step, da_driver_error_name(&driver, result));
}

static void fill(struct block *block, uint64_t mark, size_t size)
{
    *block = (struct block){.size = size, .mark = mark};
    double start = da_seconds();
    require("cuMemAlloc", allocate_async ? allocate_async(&block->pointer, size, NULL)
                                         : driver.cuMemAlloc_v2(&block->pointer, size));
    outcome.seconds += da_seconds() - start;
    for (size_t end = 0; end < 2; end++)
        require("cuMemcpyHtoD", driver.cuMemcpyHtoD_v2(block->pointer + end * (size - sizeof mark),
                                                       &mark, sizeof mark));
}

static void empty(const struct block *block)
{
    for (size_t end = 0; end < 2; end++) {
        uint64_t mark;
        CUdeviceptr place = block->pointer + end * (block->size - sizeof mark);
        require("cuMemcpyDtoH", driver.cuMemcpyDtoH_v2(&mark, place, sizeof mark));
        if (mark != block->mark)
            give_up("a block's data", "changed while it was live");
    }
    double start = da_seconds();
    require("cuMemFree",
            free_async ? free_async(block->pointer, NULL) : driver.cuMemFree_v2(block->pointer));
    outcome.seconds += da_seconds() - start;
}

/* The paper's malloc-large, with the same sizes in every run. */
static void exercise(void)
{
    struct block blocks[LIVE_BLOCKS];
    unsigned short random[3] = {1};
    for (uint64_t i = 0; i < ALLOCATIONS; i++) {
        struct block *block = &blocks[i < LIVE_BLOCKS ? i : (size_t)nrand48(random) % LIVE_BLOCKS];
        if (i >= LIVE_BLOCKS)
            empty(block);
        fill(block, i, DA_KIB + (size_t)nrand48(random) % (16 * DA_MIB - DA_KIB));
    }
    for (size_t i = 0; i < LIVE_BLOCKS; i++)
        empty(&blocks[i]);
}

int da_self_test_main(bool stream_ordered)
{
    const char *error = da_driver_calls_load(&driver, DA_DRIVER_NAME);
    if (error)
        give_up("dlopen", error);
    if (stream_ordered && (!(allocate_async = dlsym(driver.handle, "cuMemAllocAsync")) ||
                           !(free_async = dlsym(driver.handle, "cuMemFreeAsync"))))
        give_up("cuMemAllocAsync", "the driver lacks it");
    CUdevice device;
    CUcontext context;
    require("cuInit", driver.cuInit(0));
    require("cuDeviceGet", driver.cuDeviceGet(&device, 0));
    double start = da_seconds();
    require("cuDevicePrimaryCtxRetain", driver.cuDevicePrimaryCtxRetain(&context, device));
    outcome.context_seconds = da_seconds() - start;
    require("cuCtxSetCurrent", driver.cuCtxSetCurrent(context));
    exercise();

    struct devalloc_functions shim;
    struct devalloc_stats stats = {0};
    if (devalloc_find(&shim))
        shim.get_stats(DEVALLOC_ALL_DEVICES, &stats, sizeof stats);
    outcome.served = stats.allocations;
    outcome.driver_allocations = stats.driver_allocations;
    finish();
}

static void become_self_test(const void *mode)
{
    execl("/proc/self/exe", "devalloc", DA_SELF_TEST_WORD, mode, (char *)NULL);
}

static struct outcome run_child(bool stream_ordered)
{
    struct da_child child = da_child_run(become_self_test, stream_ordered ? "stream-ordered" : NULL,
                                         DA_NO_INPUT, PATIENCE_SECONDS);
    struct outcome result = {0};
    bool has_answered = fread(&result, sizeof result, 1, child.output) == 1;
    fputs(child.errors, stderr);
    if (da_child_failed(&child) || !has_answered) {
        char *fate = da_child_fate(&child);
        snprintf(result.error, sizeof result.error, "%s", fate);
        free(fate);
    }
    da_child_release(&child);
    return result;
}

void da_unset_settings(void)
{
    for (char **entry = environ; *entry;) {
        size_t length = strcspn(*entry, "=");
        if (da_name_matches("DEVALLOC_", *entry, da_min(length, strlen("DEVALLOC_"))) &&
            strncmp(*entry, "DEVALLOC_SIM_", strlen("DEVALLOC_SIM_")) != 0 && (*entry)[length]) {
            char *name = da_format("%.*s", (int)length, *entry);
            unsetenv(name);
            free(name);
            entry = environ;
        } else {
            entry++;
        }
    }
}

/* The test must not replace the user's files, or reserve most of a GPU that is in use. */
static void keep_only_behaviour(const struct da_settings *settings)
{
    static const char *const kept[] = {"strategy", "backing", "free"};
    da_unset_settings();
    for (size_t i = 0; i < DA_COUNT(kept); i++) {
        char value[PATH_MAX];
        const struct da_setting *setting = da_setting_with_flag(kept[i]);
        da_setting_text(setting, settings, value, sizeof value);
        setenv(setting->variable, value, 1);
    }
    setenv("DEVALLOC_STATS", "off", 1);
}

static bool passed(const char *label, const struct outcome *result, const char *remedy)
{
    if (!*result->error || da_is_interrupted())
        return !*result->error;
    da_finding(DA_PROBLEM, "%s devalloc it fails: %s", label, result->error);
    da_remedy(remedy);
    return false;
}

static void compare(const struct outcome *without, const struct outcome *with, bool simulated)
{
    da_finding(DA_FINE, "%d allocations kept their data, without and with devalloc", ALLOCATIONS);
    if (with->served != ALLOCATIONS) {
        da_finding(DA_PROBLEM, "devalloc served only %" PRIu64 " of them", with->served);
        da_remedy("Look for a message from the loader above, and for another interposer in "
                  "LD_PRELOAD or /etc/ld.so.preload.");
        return;
    }
    da_finding(DA_FINE, "devalloc served them with %" PRIu64 " driver allocations",
               with->driver_allocations);
    if (simulated)
        da_finding(DA_NOTE, "no times: those of the simulated device say nothing about CUDA");
    else
        da_finding(DA_FINE, "allocate and free: %.2f us without, %.2f us with; ratio %.2f",
                   1e6 * without->seconds / ALLOCATIONS, 1e6 * with->seconds / ALLOCATIONS,
                   without->seconds / with->seconds);
}

void da_run_self_test(const struct da_settings *settings, struct da_platform *platform,
                      bool with_async)
{
    bool simulated = platform->simulated;
    da_heading(simulated ? "Self-test on simulated device 0" : "Self-test on device 0");
    keep_only_behaviour(settings);
    da_drop_shim();
    struct outcome without = run_child(false);
    if (!passed("even without", &without, "The device may be full or reserved; see nvidia-smi."))
        return;
    platform->context_seconds = without.context_seconds;
    struct outcome async = with_async ? run_child(true) : (struct outcome){0};
    struct outcome with = {.error = "it cannot be preloaded"};
    if (da_use_shim())
        with = run_child(false);
    if (passed(
            "with", &with,
            "Try the default settings. If the device has 1 GiB free, this is a bug in devalloc."))
        compare(&without, &with, simulated);
    if (*async.error && !da_is_interrupted()) {
        da_finding(DA_NOTE, "cudaMallocAsync was not timed: %s", async.error);
    } else if (with_async && !simulated && !*with.error && !*async.error) {
        da_for_summary();
        da_finding(DA_FINE,
                   "malloc-large, us a pair: devalloc %.2f, cudaMalloc %.2f, cudaMallocAsync %.2f",
                   1e6 * with.seconds / ALLOCATIONS, 1e6 * without.seconds / ALLOCATIONS,
                   1e6 * async.seconds / ALLOCATIONS);
    }
}
