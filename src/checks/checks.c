#include "checks/checks.h"

#include <inttypes.h>

#include "base/message.h"
#include "base/stack.h"
#include "checks/leaks.h"
#include "tracking/capture.h"

#define MOST_FINDINGS 100

struct job {
    struct da_context *context;
    CUstream stream;
    CUdeviceptr pointer;
    uint64_t size;
    uint64_t before; /* bytes of red zone on each side; the second takes in the rounding */
    uint64_t after;
};

static bool may_report(void)
{
    static atomic_uint findings;
    unsigned count = findings > MOST_FINDINGS ? MOST_FINDINGS + 1 : findings++;
    if (count == MOST_FINDINGS)
        da_message("that makes %d findings; no more will be shown", MOST_FINDINGS);
    return count < MOST_FINDINGS;
}

static void show_this_stack(void)
{
    struct da_stack stack;
    da_stack_capture(&stack);
    da_stack_show(&stack);
}

/* Two threads may each make one at first. The spare goes with the context. */
static CUresult find_stream(struct da_context *context, CUstream *stream)
{
    *stream = context->check_stream;
    if (*stream)
        return CUDA_SUCCESS;
    CUresult result = da_driver.cuStreamCreate(stream, CU_STREAM_NON_BLOCKING);
    if (result == CUDA_SUCCESS)
        context->check_stream = *stream;
    return result;
}

static void run(void (*work)(const struct job *), struct da_context *context, CUdeviceptr pointer,
                uint64_t size)
{
    if (!(context->checks & DA_CHECKS_ON_DEVICE) || !da_capture_hold_off())
        return;
    uint64_t margin = context->arena.config.margin;
    uint64_t rounding = margin ? -size & context->arena.alignment_mask : 0;
    struct job job = {context, NULL, pointer, size, margin, margin + rounding};
    bool pushed;
    if (da_enter(context->handle, &pushed) == CUDA_SUCCESS) {
        if (find_stream(context, &job.stream) == CUDA_SUCCESS) {
            work(&job);
            da_driver.cuStreamSynchronize(job.stream);
        }
        da_leave(pushed);
    }
    da_capture_allow();
}

static void fill(const struct job *job, CUdeviceptr pointer, unsigned char byte, uint64_t size)
{
    if (size)
        da_driver.cuMemsetD8Async(pointer, byte, size, job->stream);
}

static void prepare(const struct job *job)
{
    fill(job, job->pointer - job->before, DA_GUARD_BYTE, job->before);
    fill(job, job->pointer + job->size, DA_GUARD_BYTE, job->after);
    if (job->context->checks & DA_CHECK_POISON)
        fill(job, job->pointer, DA_NEW_BYTE, job->size);
}

/* How many bytes of a red zone have changed, and the offset of the first. */
static uint64_t damage(const struct job *job, CUdeviceptr zone, uint64_t size, uint64_t *first)
{
    unsigned char bytes[1024];
    uint64_t changed = 0;
    for (uint64_t done = 0; done < size; done += sizeof bytes) {
        size_t count = da_min(sizeof bytes, size - done);
        if (da_driver.cuMemcpyDtoHAsync_v2(bytes, zone + done, count, job->stream) ||
            da_driver.cuStreamSynchronize(job->stream))
            break;
        for (size_t i = 0; i < count; i++)
            if (bytes[i] != DA_GUARD_BYTE && !changed++)
                *first = done + i;
    }
    return changed;
}

static void inspect_zone(const struct job *job, int64_t offset, uint64_t size)
{
    uint64_t first = 0;
    uint64_t changed = damage(job, job->pointer + (uint64_t)offset, size, &first);
    if (!changed || !may_report())
        return;
    da_message("guard: the program overran block 0x%llx of %" PRIu64 " bytes on device %d: %" PRIu64
               " byte%s changed %s, the first at offset %" PRId64,
               job->pointer, job->size, job->context->device, changed, da_plural(changed),
               offset < 0 ? "before its start" : "past its end", offset + (int64_t)first);
    struct da_stack stack;
    if (da_leaks_stack_of(job->pointer, &stack)) {
        da_message("  allocated at:");
        da_stack_show(&stack);
    }
    da_message("  freed at:");
    show_this_stack();
}

static void inspect(const struct job *job)
{
    inspect_zone(job, -(int64_t)job->before, job->before);
    inspect_zone(job, (int64_t)job->size, job->after);
    if (job->context->checks & DA_CHECK_POISON)
        fill(job, job->pointer, DA_FREED_BYTE, job->size);
}

void da_checks_allocated(struct da_context *context, CUdeviceptr pointer, uint64_t size)
{
    if (context->checks & DA_CHECKS_WITH_STACKS)
        da_leaks_allocated(context, pointer, size);
    run(prepare, context, pointer, size);
}

void da_checks_freeing(struct da_context *context, CUdeviceptr pointer, uint64_t size)
{
    run(inspect, context, pointer, size);
}

void da_checks_bad_free(CUdeviceptr pointer)
{
    if (!may_report())
        return;
    da_message("the program freed 0x%llx, which is already free or not the start of a block, at:",
               pointer);
    show_this_stack();
}
