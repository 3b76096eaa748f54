/* Finding the cause of a failed allocation, and limiting how often it is said. */
#include "pool/explain.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/message.h"
#include "pool/backing.h"
#include "stats/shared.h"

/* So many lines may come in one such period. */
#define LINES_IN_A_PERIOD 3
#define PERIOD_MILLISECONDS 10000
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

/* The bytes that the limit or the driver would still give. */
static uint64_t room_outside(const struct da_budget *budget, enum da_outcome outcome)
{
    if (outcome == DA_OVER_LIMIT)
        return da_budget_room(budget);
    return outcome == DA_DEVICE_FULL ? da_driver_free_bytes() : 0;
}

static struct da_size_text exact_size(uint64_t bytes)
{
    struct da_size_text exact;
    snprintf(exact.text, sizeof exact.text, "%" PRIu64 " B", bytes);
    return exact;
}

static struct cause find_cause(const struct da_shortage *shortage,
                               struct da_size_text (*shown)(uint64_t bytes))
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
        return CAUSE("that is more than the device's %s", shown(budget->device_bytes).text);

    uint64_t pending = space->pending_bytes;
    uint64_t unused = da_less_or_zero(space->held_bytes, space->live_bytes + pending);
    uint64_t outside = room_outside(budget, outcome);
    uint64_t lacking = da_less_or_zero(size, outside);
    if (lacking && space->idle_bytes >= lacking && !pending && outcome != DA_CANNOT_GROW)
        return CAUSE("the driver would not take back %s of idle memory",
                     shown(space->idle_bytes).text);
    if (lacking && unused >= lacking)
        return CAUSE("fragmentation: %s is unused, but the largest piece is %s", shown(unused).text,
                     shown(space->largest_fit).text);
    if (lacking && unused + pending >= lacking)
        return CAUSE("%s is freed, but work that may use it has not finished", shown(pending).text);
    if (outcome == DA_OVER_LIMIT)
        return CAUSE("it would pass the limit, DEVALLOC_LIMIT=%s", shown(budget->limit).text);
    if (outcome == DA_CANNOT_GROW)
        return CAUSE("the arena is full, and DEVALLOC_ARENA_GROW is off");
    if (!lacking)
        return CAUSE("the driver refused it");
    if (outside + unused > budget->device_bytes / NEARLY_FULL)
        return CAUSE("the device has only %s free", shown(outside + unused).text);
    return CAUSE("the device is full, with %s free", shown(outside + unused).text);
}

/*
 * Prints a line, unless its first `news` bytes repeat the last. Past the rate limit, the line is
 * held until the process ends.
 */
static void say(const char *line, size_t news)
{
    static struct {
        struct da_lock lock;
        uint64_t period_end;
        unsigned lines;
        char last[sizeof(struct cause) + 64];
    } said DA_PER_PROCESS;
    struct da_shared *shared = da_shared();
    uint64_t now = da_milliseconds();
    da_lock(&said.lock);
    if (now >= said.period_end) {
        said.period_end = now + PERIOD_MILLISECONDS;
        said.lines = 0;
    }
    bool is_repeat = said.lines && strncmp(said.last, line, news) == 0;
    bool may_speak = !is_repeat && said.lines < LINES_IN_A_PERIOD;
    shared->has_held_failure = false;
    if (may_speak) {
        said.lines++;
        snprintf(said.last, sizeof said.last, "%.*s", (int)news, line);
    } else if (!is_repeat) {
        snprintf(shared->held_failure, sizeof shared->held_failure, "%s", line);
        shared->has_held_failure = true;
    }
    da_unlock(&said.lock);
    if (may_speak)
        da_message("%s", line);
}

void da_explain_failure(const struct da_shortage *shortage)
{
    char line[sizeof da_shared()->held_failure];
    struct cause cause = find_cause(shortage, da_size_text);
    struct da_size_text size = da_size_text(shortage->size);
    /* Rounded, the request may look no larger than the room that it did not fit. */
    if (strstr(cause.text, size.text)) {
        cause = find_cause(shortage, exact_size);
        size = exact_size(shortage->size);
    }
    size_t news =
        (size_t)snprintf(line, sizeof line, "out of memory for %s on %sdevice %d: %s", size.text,
                         da_driver.simulated ? "simulated " : "", shortage->device, cause.text);
    snprintf(line + news, sizeof line - news, " (%s live, %s held)",
             da_size_text(shortage->space.live_bytes).text,
             da_size_text(shortage->space.held_bytes).text);
    say(line, news);
}
