/* How programs find the entry points, and the driver's version and error names. */
#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sim/driver/driver.h"

static int version(void)
{
    return (int)da_sim_settings.driver_version;
}

CUresult da_sim_driver_version(int *out)
{
    return ANSWER(out, version());
}

/*
 * Hides an export from dlsym by clearing its symbol's value, which the loader then passes over.
 * Linking with -z separate-code gives the symbol table pages of its own to unprotect.
 */
static void hide(void *function)
{
    Dl_info info;
    ElfW(Sym) *symbol = NULL;
    if (!dladdr1(function, &info, (void **)&symbol, RTLD_DL_SYMENT) || !symbol)
        return;
    size_t lead = (uintptr_t)symbol % (uintptr_t)getpagesize();
    char *page = (char *)symbol - lead;
    if (mprotect(page, lead + sizeof(*symbol), PROT_READ | PROT_WRITE) != 0)
        return;
    symbol->st_value = 0;
    mprotect(page, lead + sizeof(*symbol), PROT_READ);
}

void da_sim_hide_newer_entries(void)
{
    for (size_t i = 0; i < da_sim_entry_count; i++)
        if (da_sim_entries[i].version > version())
            hide(da_sim_entries[i].function);
}

/* Every function of cuda.h that is not in calls.def, and a variant that nobody knows yet. */
CUresult da_sim_not_modelled(void);
CUresult da_sim_not_modelled(void)
{
    return CUDA_ERROR_NOT_SUPPORTED;
}

#define OTHER(symbol, ...) CUresult other_##symbol(void) __asm__(#symbol);
#include "others.def"
#undef OTHER

static void *find_other(const char *name, int wanted, bool per_thread)
{
    static const struct da_sim_entry others[] = {
#define OTHER(symbol, name, since, is_twin) {name, (void *)other_##symbol, since, is_twin},
#include "others.def"
    };
    void *function = NULL;
    for (size_t i = 0; i < LENGTH(others); i++)
        if (others[i].version <= wanted && others[i].per_thread <= per_thread &&
            strcmp(others[i].name, name) == 0)
            function = others[i].function;
    return function;
}

/* The table lists a name's variants oldest first, each before its twin, so the last match wins. */
static CUdriverProcAddressQueryResult find(const char *name, int wanted, bool per_thread,
                                           void **function)
{
    CUdriverProcAddressQueryResult status = CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND;
    *function = NULL;
    for (size_t i = 0; i < da_sim_entry_count; i++) {
        const struct da_sim_entry *entry = &da_sim_entries[i];
        if (entry->version > version() || strcmp(entry->name, name) != 0)
            continue;
        status = CU_GET_PROC_ADDRESS_VERSION_NOT_SUFFICIENT;
        if (entry->version <= wanted && (per_thread || !entry->per_thread))
            *function = entry->function;
    }
    if (status == CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND)
        *function = find_other(name, wanted, per_thread);
    if (wanted == version() && da_sim_settings_list_has(da_sim_settings.new_variant, name))
        *function = (void *)da_sim_not_modelled;
    return *function ? CU_GET_PROC_ADDRESS_SUCCESS : status;
}

CUresult da_sim_look_up(const char *name, void **function, int wanted, cuuint64_t flags,
                        CUdriverProcAddressQueryResult *status)
{
    if (!name || !function || wanted > version() ||
        flags > CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM)
        return CUDA_ERROR_INVALID_VALUE;
    CUdriverProcAddressQueryResult found =
        find(name, wanted, flags == CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM, function);
    if (status)
        *status = found;
    return CUDA_SUCCESS;
}

CUresult da_sim_look_up_v1(const char *name, void **function, int wanted, cuuint64_t flags)
{
    TRY(da_sim_look_up(name, function, wanted, flags, NULL));
    return *function ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}

/* The tables are private to NVIDIA, and its runtime goes no further without them. */
CUresult da_sim_export_table(const void **table, UNUSED const CUuuid *id)
{
    TRY(ANSWER(table, NULL));
    return CUDA_ERROR_NOT_SUPPORTED;
}

static CUresult describe(CUresult error, bool by_name, const char **out)
{
    static const struct {
        CUresult error;
        const char *name, *text;
    } errors[] = {
#define ERROR(driver, runtime, text) {driver, #driver, text},
#define RUNTIME_ERROR(runtime, text)
#include "sim/errors.def"
    };
    for (size_t i = 0; i < LENGTH(errors); i++)
        if (errors[i].error == error)
            return ANSWER(out, by_name ? errors[i].name : errors[i].text);
    TRY(ANSWER(out, NULL));
    return CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_error_name(CUresult error, const char **out)
{
    return describe(error, true, out);
}

CUresult da_sim_error_text(CUresult error, const char **out)
{
    return describe(error, false, out);
}
