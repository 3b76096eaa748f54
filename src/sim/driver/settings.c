/* The DEVALLOC_SIM_ variables. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "sim/driver/driver.h"

#define PREFIX "DEVALLOC_SIM_"
#define MIB (UINT64_C(1) << 20)
#define UNSET UINT64_MAX

struct da_sim_settings da_sim_settings;

static const struct setting {
    const char *name;
    const char **text;
    uint64_t *number;
    uint64_t initial, least, most;
    bool power_of_two;
    const char *expected;
} settings[] = {
#define NUMBER(name, field, ...)                                                                   \
    {                                                                                              \
        name, NULL, &da_sim_settings.field, __VA_ARGS__                                            \
    }
    NUMBER("DEVICES", devices, 1, 0, DA_SIM_MAX_DEVICES, false, "0 to 16"),
    NUMBER("MEMORY", memory, MIB << 14, 1, MIB << 20, false, "a size up to 1T"),
    NUMBER("SHARE", share, MIB << 20, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("SPILL", spill, UNSET, 0, 1, false, "on or off"),
    NUMBER("INTEGRATED", integrated, 0, 0, 1, false, "on or off"),
    NUMBER("MPS", mps, 0, 0, 1, false, "on or off"),
    NUMBER("MIG", mig, 0, 0, 1, false, "on or off"),
    NUMBER("DRIVER_VERSION", driver_version, 13000, 10000, 99990, false, "a version such as 12040"),
    NUMBER("VMM", vmm, 1, 0, 1, false, "on or off"),
    NUMBER("PEER_ACCESS", peer_access, 1, 0, 1, false, "on or off"),
    NUMBER("GRANULARITY", granularity, 2 * MIB, 65536, MIB << 10, true,
           "a power of two, 64K to 1G"),
    NUMBER("PITCH_UNIT", pitch_unit, 512, 32, 65536, true, "a power of two, 32 to 64K"),
    NUMBER("TEXTURE_ALIGNMENT", texture_alignment, 512, 256, 65536, true,
           "a power of two, 256 to 64K"),
    NUMBER("MODULE_SIZE", module_size, MIB, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("KERNEL_SIZE", kernel_size, 0, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("CONTEXT_SIZE", context_size, 0, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("GRAPH_SIZE", graph_size, 0, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("CONCURRENT_MANAGED_DEVICES", concurrent_devices, DA_SIM_MAX_DEVICES, 0,
           DA_SIM_MAX_DEVICES, false, "0 to 16"),
    NUMBER("HOST_FREE_WAITS_FOR_ALL", host_free_waits_for_all, 0, 0, 1, false, "on or off"),
    NUMBER("PAGE_CACHE", page_cache, 0, 0, MIB << 20, false, "a size up to 1T"),
    NUMBER("EVENT_MICROSECONDS", event_microseconds, 0, 0, UINT32_MAX, false, "a count"),
    NUMBER("POLLS", polls, 2, 0, UINT32_MAX, false, "a count"),
    {.name = "KERNELS", .text = &da_sim_settings.kernels},
    {.name = "FAIL", .text = &da_sim_settings.fail},
    {.name = "LINGER", .text = &da_sim_settings.linger},
    {.name = "COUNTS", .text = &da_sim_settings.counts},
    {.name = "NEW_VARIANT", .text = &da_sim_settings.new_variant},
    {.name = "FAULT_KERNEL", .text = &da_sim_settings.fault_kernel},
};

void da_sim_settings_reject(const char *name, const char *value, const char *expected)
{
    fprintf(stderr, DA_SIM_SAYS PREFIX "%s=%s: expected %s\n", name, value, expected);
    da_sim_settings.rejected = true;
}

bool da_sim_settings_list_has(const char *list, const char *name)
{
    while (list && *list) {
        size_t length = strcspn(list, ",");
        if (strncmp(list, name, length) == 0 && !name[length])
            return true;
        list += length + (list[length] == ',');
    }
    return false;
}

/* Returns a negative number if `text` is no switch, count or size. */
static double parse_number(const char *text)
{
    static const char *const switches[] = {"off", "on", "no", "yes", "false", "true"};
    static const char units[] = "kmgt";
    char word[32];
    size_t length = 0;
    for (; *text && length < sizeof(word) - 1; text++)
        if (!isspace((unsigned char)*text))
            word[length++] = (char)tolower((unsigned char)*text);
    word[length] = '\0';
    for (size_t i = 0; i < LENGTH(switches); i++)
        if (strcmp(word, switches[i]) == 0)
            return (double)(i % 2);

    char *rest;
    double value = strtod(word, &rest);
    if (*text || !isdigit((unsigned char)*word))
        return -1;
    const char *unit = *rest ? strchr(units, *rest) : NULL;
    if (unit) {
        value *= (double)(UINT64_C(1024) << 10 * (unit - units));
        rest += rest[1] == 'i' ? 2 : 1;
    }
    return !*rest || strcmp(rest, "b") == 0 ? value : -1;
}

static void apply(const struct setting *setting, const char *value)
{
    if (setting->text) {
        *setting->text = strdup(value);
        return;
    }
    double number = parse_number(value);
    if (number < (double)setting->least || number > (double)setting->most ||
        (setting->power_of_two && __builtin_popcountll((uint64_t)number) != 1))
        da_sim_settings_reject(setting->name, value, setting->expected);
    else
        *setting->number = (uint64_t)number;
}

static void read_variable(const char *variable)
{
    size_t length = strcspn(variable, "=");
    if (!variable[length] || !variable[length + 1])
        return;
    char name[64];
    snprintf(name, sizeof(name), "%.*s", (int)length, variable);
    for (size_t i = 0; i < LENGTH(settings); i++) {
        if (strcmp(name, settings[i].name) == 0) {
            apply(&settings[i], variable + length + 1);
            return;
        }
    }
    da_sim_settings_reject(name, variable + length + 1, "the name of one of its settings");
}

static void read_kernels(const char *value)
{
    da_sim_settings.host_kernels = value && strcasecmp(value, "host") == 0;
    if (value && !da_sim_settings.host_kernels && strcasecmp(value, "none") != 0)
        da_sim_settings_reject("KERNELS", value, "none or host");
}

void da_sim_settings_read(void)
{
    for (size_t i = 0; i < LENGTH(settings); i++)
        if (settings[i].number)
            *settings[i].number = settings[i].initial;
    for (char **variable = environ; variable && *variable; variable++)
        if (strncmp(*variable, PREFIX, strlen(PREFIX)) == 0)
            read_variable(*variable + strlen(PREFIX));
    read_kernels(da_sim_settings.kernels);
    if (da_sim_settings.spill == UNSET)
        da_sim_settings.spill = da_sim_settings.integrated;
}
