/* The linker reads no code. Its result only says where its first input was. */
#include "sim/driver/offload.h"

#include <string.h>

#define MAGIC "devalloc simulated link"

struct linked {
    char magic[sizeof(MAGIC)];
    const void *origin;
};

struct CUlinkState_st {
    struct da_sim_object object;
    struct linked result;
};

const void *da_sim_link_origin(const void *code)
{
    struct linked linked;
    if (!code || strncmp(code, MAGIC, sizeof(MAGIC)) != 0)
        return NULL;
    memcpy(&linked, code, sizeof(linked));
    return linked.origin;
}

CUresult da_sim_link_create(unsigned count, CUjit_option *options, void **values, CUlinkState *out)
{
    if (!out || (count && (!options || !values)))
        return CUDA_ERROR_INVALID_VALUE;
    for (unsigned i = 0; i < count; i++)
        if (values[i] &&
            (options[i] == CU_JIT_INFO_LOG_BUFFER || options[i] == CU_JIT_ERROR_LOG_BUFFER))
            *(char *)values[i] = '\0';
    *out = da_sim_object_new(sizeof(**out), DA_SIM_LINK, da_sim_thread.current->root);
    if (!*out)
        return CUDA_ERROR_OUT_OF_MEMORY;
    (*out)->result = (struct linked){MAGIC, NULL};
    return CUDA_SUCCESS;
}

CUresult da_sim_link_add(CUlinkState link, UNUSED CUjitInputType type, void *code, size_t size,
                         UNUSED const char *name, UNUSED unsigned count,
                         UNUSED CUjit_option *options, UNUSED void **values)
{
    TRY(da_sim_object_check(link, DA_SIM_LINK));
    if (!code || !size)
        return CUDA_ERROR_INVALID_VALUE;
    if (!link->result.origin)
        link->result.origin = code;
    return CUDA_SUCCESS;
}

CUresult da_sim_link_complete(CUlinkState link, void **code, size_t *size)
{
    TRY(da_sim_object_check(link, DA_SIM_LINK));
    if (size)
        *size = sizeof(link->result);
    return ANSWER(code, &link->result);
}

CUresult da_sim_link_destroy(CUlinkState link)
{
    return da_sim_object_destroy(link, DA_SIM_LINK);
}
