/* Finding the cause of a failed allocation, and limiting how often it is said. */
#include "pool/explain.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/message.h"
#include "base/text.h"
#include "checks/report.h"
#include "pool/backing.h"
#include "pool/devices.h"
#include "process/environment.h"
#include "stats/shared.h"

/* So many lines may come in one such period. */
#define LINES_IN_A_PERIOD 3
#define PERIOD_MILLISECONDS 10000
/* With less than one part in this many free, a device is called full. */
#define NEARLY_FULL 16

struct cause {
    char text[320];
};

#define CAUSE(...)                                                                                 \
    ({                                                                                             \
        struct cause cause_;                                                                       \
        snprintf(cause_.text, sizeof cause_.text, __VA_ARGS__);                                    \
        cause_;                                                                                    \
    })

typedef struct da_size_text size_format(uint64_t bytes);

/* The bytes that the limit, the budget or the driver would still give. */
static uint64_t room_outside(const struct da_shortage *shortage)
{
    if (shortage->outcome == DA_OVER_LIMIT || shortage->outcome == DA_OVER_BUDGET)
        return da_balance_room(shortage->balance, shortage->kind);
    return shortage->outcome == DA_DEVICE_FULL ? da_driver_free_bytes() : 0;
}

/* The memory of the arena that was asked, or else all the device memory of the process. */
static struct da_space space_of(const struct da_shortage *shortage)
{
    struct da_space sum = {.held_bytes = shortage->balance->limited};
    if (shortage->arena)
        return da_arena_space(shortage->arena);
    sum.live_bytes = sum.held_bytes;
    DA_EACH_POOL (pool) {
        if (pool->arena.config.balance != shortage->balance ||
            pool->owner.kind != &da_device_memory)
            continue;
        struct da_space space = da_arena_space(&pool->arena);
        sum.live_bytes = da_less_or_zero(sum.live_bytes, space.held_bytes - space.live_bytes);
    }
    return sum;
}

/* Names the budget, whose it is, and what holds it. Returns how much of that seldom changes. */
static size_t put_budget(struct da_text *text, const struct da_balance *balance, size_format *shown)
{
    struct da_identity identity = da_own_identity();
    const char *separator = ", which holds ";
    da_put(text, "it would pass the budget, DEVALLOC_BUDGET=%s, of pid %ld",
           shown(balance->budget).text, identity.pid);
    if (identity.rank >= 0)
        da_put(text, " (rank %ld)", identity.rank);
    size_t steady = text->length;
    for (enum da_kind kind = 0; kind < DA_CHARGED_KINDS; kind++) {
        uint64_t held = balance->held[kind];
        if (held)
            da_put(text, "%s%s %s", separator, shown(held).text, da_kind_in_words(kind));
        separator = held ? ", " : separator;
    }
    da_put(text, "%s", text->length == steady ? ", which holds nothing yet" : " memory");
    return steady;
}

static struct da_size_text exact_size(uint64_t bytes)
{
    struct da_size_text exact;
    snprintf(exact.text, sizeof exact.text, "%" PRIu64 " B", bytes);
    return exact;
}

/* The reservation of a fixed arena that has none yet, since that is what was refused; or 0. */
static uint64_t refused_reservation(const struct da_shortage *shortage,
                                    const struct da_space *space)
{
    const struct da_arena *arena = shortage->arena;
    return arena && !arena->config.grow && space->can_grow
               ? da_reservation_size(arena, shortage->size)
               : 0;
}

static struct cause find_cause(const struct da_shortage *shortage, const struct da_space *space,
                               size_format *shown)
{
    const struct da_balance *balance = shortage->balance;
    enum da_outcome outcome = shortage->outcome;
    uint64_t size = shortage->size;
    if (outcome == DA_HOST_FULL)
        return CAUSE("the host has no memory for devalloc's records");
    if (shortage->kind != DA_KIND_DEVICE)
        return CAUSE("the driver has no more %s memory", da_kind_in_words(shortage->kind));
    if (size > balance->device_bytes)
        return CAUSE("that is more than the device's %s", shown(balance->device_bytes).text);

    uint64_t pending = space->pending_bytes;
    uint64_t unused = da_less_or_zero(space->held_bytes, space->live_bytes + pending);
    uint64_t outside = room_outside(shortage);
    uint64_t lacking = da_less_or_zero(size, outside);
    uint64_t reservation = refused_reservation(shortage, space);
    if (reservation > size && outcome == DA_DEVICE_FULL)
        return CAUSE("the driver refused the arena's one reservation of %s, and has %s free; see "
                     "DEVALLOC_ARENA_SIZE",
                     shown(reservation).text, shown(outside).text);
    if (lacking && space->idle_bytes >= lacking && !pending && outcome != DA_CANNOT_GROW)
        return CAUSE("the driver would not take back %s of idle memory",
                     shown(space->idle_bytes).text);
    /* It is fragmentation only if the pieces would have served, had they been one. */
    if (lacking && unused >= lacking && space->largest_fit < size && shortage->arena)
        return CAUSE("fragmentation: %s is unused, but the largest piece is %s", shown(unused).text,
                     shown(space->largest_fit).text);
    if (lacking && unused + pending >= lacking)
        return CAUSE("%s is freed, but work that may use it has not finished", shown(pending).text);
    if (outcome == DA_OVER_LIMIT)
        return CAUSE("it would pass the limit, DEVALLOC_LIMIT=%s", shown(balance->limit).text);
    if (outcome == DA_CANNOT_GROW)
        return CAUSE("the arena is full, and DEVALLOC_ARENA_GROW is off");
    if (!lacking)
        return CAUSE("the driver refused it");
    if (outside + unused > balance->device_bytes / NEARLY_FULL)
        return CAUSE("the device has only %s free", shown(outside + unused).text);
    return CAUSE("the device is full, with %s free", shown(outside + unused).text);
}

/*
 * Prints a line, unless its first `news` bytes repeat the last. Past the rate limit, the line is
 * held until the process ends.
 */
static void say(const char *line, size_t news, bool is_quiet)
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
    bool may_speak = !is_quiet && !is_repeat && said.lines < LINES_IN_A_PERIOD;
    bool is_held = is_quiet ? shared->has_held_failure : !may_speak && !is_repeat;
    shared->has_held_failure = false;
    snprintf(shared->last_failure, sizeof shared->last_failure, "%s", line);
    shared->has_held_failure = is_held;
    if (may_speak) {
        said.lines++;
        snprintf(said.last, sizeof said.last, "%.*s", (int)news, line);
    }
    da_unlock(&said.lock);
    if (may_speak)
        da_message("%s", line);
}

/* Writes the line, and returns how much of it is news if it differs from the last. */
static size_t put_line(struct da_text *text, const struct da_shortage *shortage, size_format *shown)
{
    const struct da_balance *balance = shortage->balance;
    da_put(text, "out of memory for %s on %sdevice %d: ", shown(shortage->size).text,
           da_driver.simulated ? "simulated " : "", da_is_a_device(balance) ? balance->device : 0);
    if (shortage->outcome == DA_OVER_BUDGET)
        return put_budget(text, balance, shown);
    struct da_space space = space_of(shortage);
    da_put(text, "%s", find_cause(shortage, &space, shown).text);
    size_t news = text->length;
    if (shortage->arena || shortage->kind == DA_KIND_DEVICE)
        da_put(text, " (%s live, %s held)", da_size_text(space.live_bytes).text,
               da_size_text(space.held_bytes).text);
    return news;
}

void da_explain_failure(const struct da_shortage *shortage)
{
    char line[sizeof da_shared()->last_failure];
    size_t news = put_line(&(struct da_text){line, 0, sizeof line}, shortage, da_size_text);
    /* Rounded, the request may look no larger than the room that it did not fit. */
    const char *same = strstr(strchr(line, ':'), da_size_text(shortage->size).text);
    if (same && same < line + news)
        news = put_line(&(struct da_text){line, 0, sizeof line}, shortage, exact_size);
    shortage->balance->refusals += shortage->outcome == DA_OVER_BUDGET;
    say(line, news, shortage->is_quiet);
    da_report_out_of_memory();
}
