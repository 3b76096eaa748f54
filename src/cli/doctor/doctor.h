/* The parts of `devalloc doctor`. Each prints its findings under a heading. */
#pragma once

#include "settings/settings.h"

enum da_device_kind {
    DA_NO_DEVICE,
    DA_SIMULATED_DEVICE,
    DA_REAL_DEVICE
};

enum da_device_kind da_examine_driver(const char *path, const struct da_settings *settings);
void da_examine_program(const char *name, bool simulated);

/* Runs this command again, without and with the shim. Changes the environment. */
void da_run_self_test(const struct da_settings *settings, bool simulated);

/* The first argument with which it does so, and what then runs. Not for users. */
#define DA_SELF_TEST_WORD "--internal-self-test"
int da_self_test_main(void);
