#include "pool/explain.h"

#include <stdio.h>

#include "base/message.h"
#include "pool/backing.h"

#define QUIET_MILLISECONDS 10000
/* With less than one part in this many free, a device is called full. */
#define NEARLY_FULL 16

struct cause {
    char text[160];
};

#define CAUSE(...)                                                                                 \
    ({                                                                                             \
        struct cause cause_;                                                                       \
        snprintf(cause_.text, sizeof cause_.text, __VA_ARGS__);                                    \
        cause_;                                                                                    \
    })

static bool may_speak(void)
{
    static _Atomic uint64_t quiet_until;
    uint64_t now = da_milliseconds();
    uint64_t until = quiet_until;
    return now >= until &&
           atomic_compare_exchange_strong(&quiet_until, &until, now + QUIET_MILLISECONDS);
}

/* What the arena could still take, if nothing that it holds were wasted. */
static uint64_t room_outside(const struct da_budget *budget, enum da_outcome outcome)
{
    if (outcome == DA_OVER_LIMIT)
        return da_budget_room(budget);
    return outcome == DA_DEVICE_FULL ? da_driver_free_bytes() : 0;
}

static struct cause find_cause(const struct da_shortage *shortage)
{
    const struct da_budget *budget = shortage->budget;
    const struct da_space *space = &shortage->space;
    enum da_outcome outcome = shortage->outcome;
    uint64_t size = shortage->size;
    if (outcome == DA_HOST_FULL)
        return CAUSE("the host has no memory for devalloc's records");
    if (!budget)
        return CAUSE("the driver has no more %s memory", da_kind_name(shortage->kind));
    if (size > budget->device_bytes)
        return CAUSE("that is more than the device's %s", da_size_text(budget->device_bytes).text);

    uint64_t pending = space->pending_bytes;
    uint64_t unused = da_less_or_zero(space->held_bytes, space->live_bytes + pending);
    uint64_t outside = room_outside(budget, outcome);
    uint64_t lacking = da_less_or_zero(size, outside);
    if (lacking && space->idle_bytes >= lacking && !pending && outcome != DA_CANNOT_GROW)
        return CAUSE("the driver would not take back %s of idle memory",
                     da_size_text(space->idle_bytes).text);
    if (lacking && unused >= lacking)
        return CAUSE("fragmentation: %s is unused, but the largest piece is %s",
                     da_size_text(unused).text, da_size_text(space->largest_fit).text);
    if (lacking && unused + pending >= lacking)
        return CAUSE("%s is freed, but work that may use it has not finished",
                     da_size_text(pending).text);
    if (outcome == DA_OVER_LIMIT)
        return CAUSE("it would pass the limit, DEVALLOC_LIMIT=%s",
                     da_size_text(budget->limit).text);
    if (outcome == DA_CANNOT_GROW)
        return CAUSE("the arena is full, and DEVALLOC_ARENA_GROW is off");
    if (!lacking)
        return CAUSE("the driver refused it");
    if (outside + unused > budget->device_bytes / NEARLY_FULL)
        return CAUSE("the device has only %s free", da_size_text(outside + unused).text);
    return CAUSE("the device is full, with %s free", da_size_text(outside + unused).text);
}

void da_explain_failure(const struct da_shortage *shortage)
{
    if (may_speak())
        da_message("out of memory for %s on %sdevice %d: %s (%s live, %s held)",
                   da_size_text(shortage->size).text, da_driver.simulated ? "simulated " : "",
                   shortage->device, find_cause(shortage).text,
                   da_size_text(shortage->space.live_bytes).text,
                   da_size_text(shortage->space.held_bytes).text);
}
