/* The queues of work, and the order in which they run. */
#include "sim/driver/work.h"

#include <stdlib.h>

/* A real queue is finite too: a program that never waits is made to. */
enum {
    QUEUE_LIMIT = 1 << 16
};

struct da_sim_work {
    struct da_sim_work *next;
    uint64_t serial;
    bool running;
    bool only_orders; /* it stands for an event or a wait, and is done as soon as its turn comes */
    struct da_sim_task task;
    size_t count;
    struct da_sim_mark after[];
};

static pthread_cond_t progress = PTHREAD_COND_INITIALIZER;
static atomic_size_t queued;

bool da_sim_work_idle(void)
{
    return queued == 0;
}

bool da_sim_work_pending(struct da_sim_mark mark)
{
    return mark.stream && mark.stream->head && mark.stream->head->serial <= mark.serial;
}

static CUstream blocker(const struct da_sim_work *work)
{
    for (size_t i = 0; i < work->count; i++)
        if (da_sim_work_pending(work->after[i]))
            return work->after[i].stream;
    return NULL;
}

/* The stream whose first task has to run before this one can get any further. */
static CUstream next_to_run(CUstream stream)
{
    for (CUstream earlier; (earlier = blocker(stream->head));)
        stream = earlier;
    return stream;
}

/* Runs the stream's first task, or one that it waits for. */
static void step(CUstream stream)
{
    stream = next_to_run(stream);
    struct da_sim_work *work = stream->head;
    if (work->running) {
        pthread_cond_wait(&progress, &da_sim_lock);
        return;
    }
    work->running = true;
    CUcontext root = stream->context->root;
    if (work->task.run && (!root->fault || work->task.survives_fault)) {
        CUresult result = work->task.run(&work->task, stream);
        if (result)
            root->fault = result;
    }
    stream->head = work->next;
    if (!--stream->length) {
        stream->tail = NULL;
        stream->polls = 0;
    }
    root->queued--;
    queued--;
    free(work->task.staged);
    free(work);
    pthread_cond_broadcast(&progress);
}

void da_sim_work_finish(struct da_sim_mark mark)
{
    while (da_sim_work_pending(mark))
        step(mark.stream);
}

CUresult da_sim_work_poll(struct da_sim_mark mark, unsigned *polls)
{
    while (da_sim_work_pending(mark) && next_to_run(mark.stream)->head->only_orders)
        step(mark.stream);
    if (da_sim_work_pending(mark) && (*polls)++ < da_sim_settings.polls)
        return CUDA_ERROR_NOT_READY;
    *polls = 0;
    while (da_sim_work_pending(mark)) {
        if (next_to_run(mark.stream)->head->running)
            return CUDA_ERROR_NOT_READY;
        step(mark.stream);
    }
    return CUDA_SUCCESS;
}

CUresult da_sim_work_finish_stream(CUstream stream)
{
    struct da_sim_mark mark;
    TRY(da_sim_work_mark(stream, &mark));
    da_sim_work_finish(mark);
    return stream->context->root->fault;
}

/*
 * Picks the stream to run next. The newest work goes first, so that work which nothing orders lands
 * on top of what came after it, where a test sees it.
 */
static CUstream newest(CUcontext context, bool peers, uint64_t before)
{
    CUstream found = NULL;
    for (CUcontext other = da_sim_contexts; other < da_sim_contexts + da_sim_contexts_used;
         other++) {
        if (!da_sim_context_covers(context, other) &&
            !(peers && da_sim_context_reaches(other, context)))
            continue;
        for (CUstream stream = other->streams; stream; stream = stream->next)
            if (stream->head && stream->head->serial < before &&
                (!found || stream->head->serial > found->head->serial))
                found = stream;
    }
    return found;
}

CUresult da_sim_work_finish_context(CUcontext context, bool peers)
{
    uint64_t now = da_sim_next_id();
    for (CUstream stream; queued && (stream = newest(context, peers, now));)
        step(stream);
    return context->root->fault;
}

static bool follows(CUstream stream, CUstream other)
{
    if (stream->role == DA_SIM_FENCE)
        return da_sim_context_covers(stream->context, other->context);
    if (other->role == DA_SIM_GATE)
        return da_sim_context_covers(other->context, stream->context);
    return stream->context == other->context && stream->blocking && other->blocking &&
           (stream->role == DA_SIM_LEGACY || other->role == DA_SIM_LEGACY);
}

/* Counts the other streams that new work in this one must follow, and marks them if asked. */
static size_t implied_marks(CUstream stream, struct da_sim_mark *marks)
{
    size_t count = 0;
    for (CUcontext context = da_sim_contexts; context < da_sim_contexts + da_sim_contexts_used;
         context++) {
        if (context->root != stream->context->root)
            continue;
        for (CUstream other = context->streams; other; other = other->next) {
            if (other == stream || !other->tail || !follows(stream, other))
                continue;
            if (marks)
                marks[count] = (struct da_sim_mark){other, other->tail->serial};
            count++;
        }
    }
    return count;
}

CUresult da_sim_work_queue(CUstream stream, const struct da_sim_task *task,
                           struct da_sim_mark after, struct da_sim_mark *mark)
{
    while (stream->length >= QUEUE_LIMIT)
        step(stream);
    size_t count = queued ? implied_marks(stream, NULL) : 0;
    uint64_t serial = da_sim_next_id();
    if (mark)
        *mark = (struct da_sim_mark){stream, serial};
    if (!task && !count && !da_sim_work_pending(after))
        return CUDA_SUCCESS;

    struct da_sim_work *work = calloc(1, sizeof(*work) + (count + 1) * sizeof(*work->after));
    if (!work)
        return CUDA_ERROR_OUT_OF_MEMORY;
    work->serial = serial;
    work->only_orders = !task;
    if (task)
        work->task = *task;
    work->after[0] = after;
    work->count = 1 + implied_marks(stream, work->after + 1);
    *(stream->tail ? &stream->tail->next : &stream->head) = work;
    stream->tail = work;
    stream->length++;
    stream->context->root->queued++;
    queued++;
    return CUDA_SUCCESS;
}

CUresult da_sim_work_mark(CUstream stream, struct da_sim_mark *mark)
{
    return da_sim_work_queue(stream, NULL, (struct da_sim_mark){0}, mark);
}

CUresult da_sim_work_submit(CUstream stream, const struct da_sim_task *task)
{
    if (stream->capture)
        return da_sim_capture_add(stream, task);
    TRY(da_sim_capture_allow_stream(stream));
    return da_sim_work_queue(stream, task, (struct da_sim_mark){0}, NULL);
}
