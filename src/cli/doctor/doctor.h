/* The parts of `devalloc doctor`. Each prints its findings under a heading. */
#pragma once

#include <cuda.h>

#include "settings/settings.h"

/* What the checks have learnt, for those that come later. */
struct da_platform {
    int driver_version; /* 0 unless there is a device that can be tested */
    bool simulated;
    const char *why_not_fill;  /* NULL if running out of memory is only an error here */
    const char *why_not_fault; /* NULL if a kernel's fault harms no other process */
    double context_seconds;    /* to start a context without devalloc */
};

struct da_platform da_examine_driver(const char *path, const struct da_settings *settings);
void da_examine_program(const char *name, bool simulated);

/* Runs this command again, without and with the shim. Changes the environment. */
void da_run_self_test(const struct da_settings *settings, struct da_platform *platform,
                      bool with_async);
/* Returns how many scenarios should have checked devalloc, and did not. */
size_t da_run_scenarios(const struct da_platform *platform);
/* Takes devalloc's settings out of the environment, but not the simulated device's. */
void da_unset_settings(void);

/*
 * The first argument with which the self-test runs this command, and what then runs. Not for users.
 */
#define DA_SELF_TEST_WORD "--internal-self-test"
int da_self_test_main(bool stream_ordered);

/* findings.c: the lines that the parts print. */
enum da_verdict {
    DA_FINE,
    DA_NOTE,
    DA_PROBLEM
};

void da_heading(const char *title);
void da_finding(enum da_verdict verdict, const char *format, ...) DA_PRINTF(2, 3);

/* What to do about the last finding. */
void da_remedy(const char *text);
/* A finding of fixed text, and what to do about it. */
void da_finding_with_remedy(enum da_verdict verdict, const char *finding, const char *remedy);

unsigned da_problem_count(void);

/* Puts the next finding in the summary, which has every problem too. */
void da_for_summary(void);
void da_print_summary(void);

/* The driver, loaded by the command for itself. */
#define DA_DRIVER_NAME "libcuda.so.1"

// clang-format off
#define DA_COMMAND_CALLS(ROW) \
    ROW(cuInit) ROW(cuDriverGetVersion) ROW(cuGetErrorName) \
    ROW(cuDeviceGetCount) ROW(cuDeviceGet) ROW(cuDeviceGetName) ROW(cuDeviceGetAttribute) \
    ROW(cuDeviceTotalMem_v2) ROW(cuDevicePrimaryCtxRetain) ROW(cuCtxSetCurrent) \
    ROW(cuMemAlloc_v2) ROW(cuMemFree_v2) ROW(cuMemcpyHtoD_v2) ROW(cuMemcpyDtoH_v2)
// clang-format on

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a declarator. */
#define DA_COMMAND_MEMBER(symbol) __typeof__(symbol) *symbol;

struct da_driver_calls {
    DA_COMMAND_CALLS(DA_COMMAND_MEMBER)
    void *handle;
};

/* Loads the driver and its functions. Returns NULL, or what went wrong. */
const char *da_driver_calls_load(struct da_driver_calls *driver, const char *path);

const char *da_driver_error_name(const struct da_driver_calls *driver, CUresult result);
