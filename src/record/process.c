#include "record/process.h"

#include <string.h>
#include <unistd.h>

#include "record/once.h"

static struct da_once settings_read;
static struct da_settings settings;
static char first_folder[PATH_MAX] = ".";

void da_process_note_start(void)
{
    if (!getcwd(first_folder, sizeof first_folder))
        strcpy(first_folder, ".");
}

static void read_settings(void)
{
    da_settings_read(&settings, environ);
}

const struct da_settings *da_process_settings(void)
{
    da_once(&settings_read, read_settings);
    return &settings;
}

const char *da_process_folder(void)
{
    return first_folder;
}

void da_process_forget(void)
{
    settings_read = (struct da_once){0};
}
