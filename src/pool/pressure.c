#include "pool/pressure.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/message.h"

#define QUIET_MILLISECONDS 10000

uint64_t da_relieve(CUdevice device)
{
    if (da_thread.nested)
        return 0;
    uint64_t given = 0;
    DA_EACH_CONTEXT (context) {
        if (device == DEVALLOC_ALL_DEVICES || context->device == device) {
            da_order_drain(context);
            given += da_arena_trim(&context->arena);
        }
    }
    return given;
}

bool da_worth_retrying(CUresult result)
{
    if (result != CUDA_ERROR_OUT_OF_MEMORY || !da_contexts)
        return false;
    /* Even if we gave nothing back: another thread may just have. */
    da_relieve(DEVALLOC_ALL_DEVICES);
    return true;
}

static bool may_speak(void)
{
    static _Atomic uint64_t quiet_until;
    uint64_t now = da_milliseconds();
    uint64_t until = quiet_until;
    return now >= until &&
           atomic_compare_exchange_strong(&quiet_until, &until, now + QUIET_MILLISECONDS);
}

/* What the arena could still take, if nothing that it holds were wasted. */
static uint64_t room_outside(const struct da_context *context, enum da_outcome outcome)
{
    const struct da_budget *budget = context->arena.config.budget;
    size_t available = 0;
    size_t total;
    if (outcome == DA_OVER_LIMIT)
        return budget->limit - da_min(budget->limit, budget->held);
    if (outcome == DA_DEVICE_FULL)
        da_driver.cuMemGetInfo_v2(&available, &total);
    return available;
}

void da_explain_failure(struct da_context *context, uint64_t size, enum da_outcome outcome)
{
    if (!may_speak())
        return;
    struct da_supply supply = da_arena_supply(&context->arena);
    uint64_t unused = supply.held_bytes - supply.live_bytes;
    uint64_t outside = room_outside(context, outcome);
    char cause[160];
    if (outcome == DA_HOST_FULL)
        snprintf(cause, sizeof cause, "the host has no memory for devalloc's records");
    else if (outside < size && unused >= size - outside)
        snprintf(cause, sizeof cause, "fragmentation: %s is unused, but the largest piece is %s",
                 da_size_text(unused).text, da_size_text(supply.largest_fit).text);
    else if (outcome == DA_OVER_LIMIT)
        snprintf(cause, sizeof cause, "it would pass the limit, DEVALLOC_LIMIT=%s",
                 da_size_text(context->arena.config.budget->limit).text);
    else if (outcome == DA_CANNOT_GROW)
        snprintf(cause, sizeof cause, "the arena is full, and DEVALLOC_ARENA_GROW is off");
    else
        snprintf(cause, sizeof cause, "the device is full, with %s free",
                 da_size_text(outside).text);
    da_message("out of memory for %s on %sdevice %d: %s (%s live, %s held)",
               da_size_text(size).text, da_driver.simulated ? "simulated " : "", context->device,
               cause, da_size_text(supply.live_bytes).text, da_size_text(supply.held_bytes).text);
}
