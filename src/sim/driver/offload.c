/* Runs GCC's host copy of an offloaded region as its kernel, with the device's global variables. */
#include "sim/driver/offload.h"

#include <stdlib.h>
#include <string.h>

#include "sim/driver/memory.h"
#include "sim/driver/work.h"

enum {
    VARIABLE_ALIGNMENT = 256
};

static uint64_t size_on_device(const struct da_sim_variable_row *variable)
{
    return variable->is_link ? sizeof(void *) : variable->size;
}

static uint64_t room_for(const struct da_sim_variable_row *variable)
{
    return da_sim_round_up(size_on_device(variable) + 1, VARIABLE_ALIGNMENT);
}

/* Where a variable is in the module's allocation. Past the last, that allocation's size. */
static uint64_t offset_of(const struct da_sim_binary *binary, size_t index)
{
    uint64_t offset = 0;
    for (size_t i = 0; i < index; i++)
        offset += room_for(&binary->variables[i]);
    return offset;
}

CUresult da_sim_offload_start(struct da_sim_offload *offload, const void *code)
{
    const void *origin = da_sim_link_origin(code);
    if (origin)
        offload->binary = da_sim_binary_at(origin);
    uint64_t size = offset_of(&offload->binary, offload->binary.variable_count);
    if (!size)
        return CUDA_SUCCESS;
    TRY(da_sim_allocate(&offload->variables, size));
    if (da_sim_settings.host_kernels)
        memset(da_sim_pointer(offload->variables), 0, size);
    return CUDA_SUCCESS;
}

void da_sim_offload_end(struct da_sim_offload *offload, CUcontext context)
{
    CUdeviceptr address = offload->variables;
    if (offload->binary.copy_count || address)
        da_sim_work_finish_context(context, false);
    struct da_sim_allocation *variables = da_sim_allocation_from(address, DA_SIM_PLAIN);
    if (variables)
        da_sim_allocation_free(variables);
}

da_sim_host_copy *da_sim_offload_next_copy(struct da_sim_offload *offload)
{
    return offload->copies_given < offload->binary.copy_count
               ? offload->binary.copies[offload->copies_given++]
               : NULL;
}

CUresult da_sim_offload_next_variable(struct da_sim_offload *offload, CUdeviceptr *address,
                                      size_t *size)
{
    if (offload->variables_given == offload->binary.variable_count)
        return CUDA_ERROR_NOT_FOUND;
    size_t index = offload->variables_given++;
    const struct da_sim_variable_row *variable = &offload->binary.variables[index];
    CUdeviceptr on_device = offload->variables + offset_of(&offload->binary, index);
    if (da_sim_settings.host_kernels && !variable->is_link)
        da_sim_binary_initial_value(&offload->binary, variable, da_sim_pointer(on_device));
    if (address)
        *address = on_device;
    if (size)
        *size = size_on_device(variable);
    return CUDA_SUCCESS;
}

/*
 * A host copy names the host's variables, so each holds the device's value while a kernel runs.
 * `saved` has room for two values: the host's own, and the device's from before the kernel.
 */
typedef void exchange(unsigned char *host, unsigned char *device, unsigned char *saved,
                      size_t size);

/* A constant may be in read-only memory, and is never different. */
static void overwrite(unsigned char *host, const unsigned char *value, size_t size)
{
    if (memcmp(host, value, size) != 0)
        memcpy(host, value, size);
}

static void lend(unsigned char *host, unsigned char *device, unsigned char *saved, size_t size)
{
    memcpy(saved, host, size);
    memcpy(saved + size, device, size);
    overwrite(host, device, size);
}

/* Only changed bytes go back, since the kernel may also have written by the device's address. */
static void take_back(unsigned char *host, unsigned char *device, unsigned char *saved, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if (host[i] != saved[size + i])
            device[i] = host[i];
    overwrite(host, saved, size);
}

static void for_each_variable(const struct da_sim_offload *offload, exchange *step,
                              unsigned char *saved)
{
    CUdeviceptr place = offload->variables;
    for (size_t i = 0; i < offload->variables_given; i++) {
        const struct da_sim_variable_row *variable = &offload->binary.variables[i];
        CUdeviceptr device = variable->is_link ? *(CUdeviceptr *)da_sim_pointer(place) : place;
        if (device)
            step(variable->host, da_sim_pointer(device), saved, variable->size);
        place += room_for(variable);
        saved += 2 * (size_t)variable->size;
    }
}

struct call {
    da_sim_host_copy *copy;
    void *argument;
};

static void *make_call(void *data)
{
    const struct call *call = data;
    /* A kernel that calls exit() reaches CUDA, which must refuse and not wait for the lock. */
    da_sim_thread.in_callback = true;
    call->copy(call->argument);
    return NULL;
}

/* A kernel has a new thread, or OpenMP would take it for part of the waiting thread's team. */
CUresult da_sim_offload_run(const struct da_sim_offload *offload, da_sim_host_copy *copy,
                            void *argument)
{
    size_t size = 1;
    for (size_t i = 0; i < offload->variables_given; i++)
        size += 2 * (size_t)offload->binary.variables[i].size;
    unsigned char *saved = malloc(size);
    if (!saved)
        return CUDA_ERROR_LAUNCH_FAILED;
    pthread_t thread;
    struct call call = {copy, argument};
    for_each_variable(offload, lend, saved);
    bool failed = pthread_create(&thread, NULL, make_call, &call) || pthread_join(thread, NULL);
    for_each_variable(offload, take_back, saved);
    free(saved);
    return failed ? CUDA_ERROR_LAUNCH_FAILED : CUDA_SUCCESS;
}
