/* A graph is its tasks in the order of their capture, which satisfies every dependency. */
#include <stdlib.h>
#include <string.h>

#include "sim/driver/work.h"

struct CUgraph_st {
    struct da_sim_object object;
    struct da_sim_task *tasks;
    size_t count;
};

struct CUgraphExec_st {
    struct da_sim_object object;
    bool uploaded;
    bool frees_on_launch;
    size_t count;
    struct da_sim_task tasks[];
};

CUresult da_sim_graph_create(CUgraph *out, unsigned flags)
{
    if (!out || flags)
        return CUDA_ERROR_INVALID_VALUE;
    *out = da_sim_object_new(sizeof(**out), DA_SIM_GRAPH, NULL);
    return *out ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_graph_add(CUgraph graph, const struct da_sim_task *task)
{
    TRY(da_sim_object_check(graph, DA_SIM_GRAPH));
    struct da_sim_task *tasks = reallocarray(graph->tasks, graph->count + 1, sizeof(*tasks));
    if (!tasks)
        return CUDA_ERROR_OUT_OF_MEMORY;
    tasks[graph->count++] = *task;
    graph->tasks = tasks;
    return CUDA_SUCCESS;
}

void da_sim_graph_clear(CUgraph graph)
{
    graph->count = 0;
}

/* Tasks can be counted, but have no handles. */
CUresult da_sim_graph_nodes(CUgraph graph, CUgraphNode *nodes, size_t *count)
{
    if (da_sim_object_check(graph, DA_SIM_GRAPH))
        return CUDA_ERROR_INVALID_VALUE;
    return nodes ? CUDA_ERROR_NOT_SUPPORTED : ANSWER(count, graph->count);
}

CUresult da_sim_graph_destroy(CUgraph graph)
{
    if (da_sim_object_check(graph, DA_SIM_GRAPH))
        return CUDA_ERROR_INVALID_VALUE;
    free(graph->tasks);
    return da_sim_object_destroy(graph, DA_SIM_GRAPH);
}

CUresult da_sim_graph_instantiate(CUgraphExec *out, CUgraph graph, unsigned long long flags)
{
    if (!out || da_sim_object_check(graph, DA_SIM_GRAPH))
        return CUDA_ERROR_INVALID_VALUE;
    size_t bytes = graph->count * sizeof(*graph->tasks);
    CUgraphExec exec =
        da_sim_object_charged(sizeof(*exec) + bytes, DA_SIM_GRAPH_EXEC, da_sim_thread.current,
                              da_sim_thread.current->device, da_sim_settings.graph_size);
    if (!exec)
        return CUDA_ERROR_OUT_OF_MEMORY;
    exec->count = graph->count;
    exec->frees_on_launch = flags & CUDA_GRAPH_INSTANTIATE_FLAG_AUTO_FREE_ON_LAUNCH;
    if (bytes)
        memcpy(exec->tasks, graph->tasks, bytes);
    return ANSWER(out, exec);
}

CUresult da_sim_graph_instantiate_v1(CUgraphExec *out, CUgraph graph, UNUSED CUgraphNode *culprit,
                                     UNUSED char *log, UNUSED size_t log_size)
{
    return da_sim_graph_instantiate(out, graph, 0);
}

static CUresult instantiate_and_upload(CUgraphExec *out, CUgraph graph,
                                       const CUDA_GRAPH_INSTANTIATE_PARAMS *parameters)
{
    TRY(da_sim_graph_instantiate(out, graph, parameters->flags));
    if (!(parameters->flags & CUDA_GRAPH_INSTANTIATE_FLAG_UPLOAD))
        return CUDA_SUCCESS;
    CUresult result = da_sim_graph_upload(*out, parameters->hUploadStream);
    if (result)
        da_sim_graph_exec_destroy(*out);
    return result;
}

CUresult da_sim_graph_instantiate_with(CUgraphExec *out, CUgraph graph,
                                       CUDA_GRAPH_INSTANTIATE_PARAMS *parameters)
{
    if (!parameters)
        return CUDA_ERROR_INVALID_VALUE;
    CUresult result = instantiate_and_upload(out, graph, parameters);
    parameters->hErrNode_out = NULL;
    parameters->result_out = result ? CUDA_GRAPH_INSTANTIATE_ERROR : CUDA_GRAPH_INSTANTIATE_SUCCESS;
    return result;
}

CUresult da_sim_graph_exec_destroy(CUgraphExec exec)
{
    return da_sim_object_destroy(exec, DA_SIM_GRAPH_EXEC) ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
}

CUresult da_sim_graph_upload(CUgraphExec exec, CUstream stream)
{
    if (da_sim_object_check(exec, DA_SIM_GRAPH_EXEC))
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_capture_allow_stream(stream));
    if (!exec->uploaded)
        TRY(da_sim_object_grow(&exec->object, da_sim_settings.graph_size));
    exec->uploaded = true;
    return da_sim_graph_memory_reserve(exec->tasks, exec->count);
}

CUresult da_sim_graph_launch(CUgraphExec exec, CUstream stream)
{
    TRY(da_sim_graph_upload(exec, stream));
    TRY(da_sim_stream_find(&stream));
    if (!exec->frees_on_launch && da_sim_graph_memory_is_held(exec->tasks, exec->count))
        return CUDA_ERROR_INVALID_VALUE;
    for (size_t i = 0; i < exec->count; i++)
        TRY(da_sim_work_submit(stream, &exec->tasks[i]));
    return da_sim_graph_memory_launched(exec->tasks, exec->count, stream);
}
