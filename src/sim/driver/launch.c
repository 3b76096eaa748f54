/*
 * Launches. A kernel does nothing, unless kernels run on the host and GCC left a copy of it there.
 */
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sim/driver/module.h"
#include "sim/driver/work.h"

static CUresult run_faulty(UNUSED const struct da_sim_task *task, UNUSED CUstream stream)
{
    return CUDA_ERROR_ILLEGAL_ADDRESS;
}

static CUresult run_copy(const struct da_sim_task *task, UNUSED CUstream stream)
{
    CUfunction function = task->kernel.function;
    if (da_sim_object_check(function, DA_SIM_FUNCTION) || !function->copy)
        return CUDA_ERROR_LAUNCH_FAILED;
    const struct da_sim_image *image = function->object.owner;
    return da_sim_offload_run(&image->offload, function->copy, task->kernel.argument);
}

/* A host copy takes the kernel's first parameter. OpenACC lists those, and OpenMP packs them. */
static void *first_parameter(void **parameters, void **extra)
{
    void *const *first = parameters ? parameters[0] : NULL;
    for (; extra && extra[0] != CU_LAUNCH_PARAM_END; extra += 2)
        if (extra[0] == CU_LAUNCH_PARAM_BUFFER_POINTER)
            first = extra[1];
    return first ? *first : NULL;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Says so once for each name, however many modules hold that kernel. */
static void report_no_copy(CUfunction function)
{
    static void *reported;
    if (tfind(function->name, &reported, compare_names))
        return;
    char *name = strdup(function->name);
    if (name && !tsearch(name, &reported, compare_names))
        free(name);
    fprintf(stderr,
            DA_SIM_SAYS "the kernel %s has no host copy, so it does nothing. Only OpenACC and "
                        "OpenMP regions that GCC compiled can run\n",
            function->name);
}

static struct da_sim_task task_for(CUfunction function, void **parameters, void **extra)
{
    if (function->faults)
        return (struct da_sim_task){.run = run_faulty};
    if (da_sim_settings.host_kernels && function->copy)
        return (struct da_sim_task){.run = run_copy,
                                    .kernel = {function, first_parameter(parameters, extra)}};
    if (da_sim_settings.host_kernels)
        report_no_copy(function);
    return (struct da_sim_task){0};
}

CUresult da_sim_launch(CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                       unsigned block_x, unsigned block_y, unsigned block_z, UNUSED unsigned shared,
                       CUstream stream, void **parameters, void **extra)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    TRY(da_sim_stream_find(&stream));
    double threads = (double)block_x * block_y * block_z;
    if (!grid_x || !grid_y || !grid_z || threads < 1 || threads > DA_SIM_BLOCK_THREADS ||
        (parameters && extra))
        return CUDA_ERROR_INVALID_VALUE;
    if (stream->context->root != da_sim_thread.current->root)
        return CUDA_ERROR_INVALID_HANDLE;
    TRY(da_sim_function_load(function));
    struct da_sim_task task = task_for(function, parameters, extra);
    return da_sim_work_submit(stream, &task);
}

CUresult da_sim_launch_ex(const CUlaunchConfig *launch, CUfunction function, void **parameters,
                          void **extra)
{
    if (!launch)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_launch(function, launch->gridDimX, launch->gridDimY, launch->gridDimZ,
                         launch->blockDimX, launch->blockDimY, launch->blockDimZ,
                         launch->sharedMemBytes, launch->hStream, parameters, extra);
}
