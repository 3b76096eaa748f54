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

CUresult da_sim_graph_destroy(CUgraph graph)
{
    if (da_sim_object_check(graph, DA_SIM_GRAPH))
        return CUDA_ERROR_INVALID_VALUE;
    free(graph->tasks);
    return da_sim_object_destroy(graph, DA_SIM_GRAPH);
}

CUresult da_sim_graph_instantiate(CUgraphExec *out, CUgraph graph, UNUSED unsigned long long flags)
{
    if (!out || da_sim_object_check(graph, DA_SIM_GRAPH))
        return CUDA_ERROR_INVALID_VALUE;
    size_t bytes = graph->count * sizeof(*graph->tasks);
    CUgraphExec exec =
        da_sim_object_new(sizeof(*exec) + bytes, DA_SIM_GRAPH_EXEC, da_sim_thread.current);
    if (!exec)
        return CUDA_ERROR_OUT_OF_MEMORY;
    exec->count = graph->count;
    if (bytes)
        memcpy(exec->tasks, graph->tasks, bytes);
    return ANSWER(out, exec);
}

CUresult da_sim_graph_exec_destroy(CUgraphExec exec)
{
    return da_sim_object_destroy(exec, DA_SIM_GRAPH_EXEC) ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
}

CUresult da_sim_graph_launch(CUgraphExec exec, CUstream stream)
{
    if (da_sim_object_check(exec, DA_SIM_GRAPH_EXEC))
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_capture_allow_stream(stream));
    for (size_t i = 0; i < exec->count; i++)
        TRY(da_sim_work_submit(stream, &exec->tasks[i]));
    return CUDA_SUCCESS;
}
