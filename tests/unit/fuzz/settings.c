/* Any environment, one variable to a line, gives settings that read back as they are shown. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "settings/settings.h"

#define MOST_VARIABLES 32

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_back(const struct da_setting *setting, const struct da_settings *settings)
{
    static struct da_settings again;
    char shown[PATH_MAX];
    char shown_again[PATH_MAX];
    da_setting_text(setting, settings, shown, sizeof shown);
    char quoted[PATH_MAX + 2];
    snprintf(quoted, sizeof quoted, "\"%s\"", shown);
    bool valid = da_settings_set(&again, setting, "", strcmp(shown, "unset") == 0 ? "" : quoted);
    da_setting_text(setting, &again, shown_again, sizeof shown_again);
    assert(strcmp(shown, "unset") == 0 || (valid && strcmp(shown, shown_again) == 0));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct da_settings settings;
    char *text = strndup((const char *)data, size);
    char *environment[MOST_VARIABLES + 1] = {0};
    unsigned count = 0;
    /* Each in memory of its own, so that reading past one is seen. */
    for (char *rest = text; rest && count < MOST_VARIABLES;)
        environment[count++] = strdup(strsep(&rest, "\n"));
    unsigned complaints = da_settings_read(&settings, environment);
    assert(complaints <= count);
    for (size_t i = 0; da_setting_at(i); i++)
        read_back(da_setting_at(i), &settings);
    while (count)
        free(environment[--count]);
    free(text);
    return 0;
}
