#include "arena/keep.h"

#include "base/lock.h"

/* Less than this is not worth a driver call, unless it is more than this share of the device. */
#define FLOOR (256 * DA_MIB)
#define FLOORS_IN_DEVICE 16
#define CAPS_IN_CROWDED_DEVICE 8
#define FIRST_PERIOD 1000
#define LONGEST_PERIOD 16000
/* A small phase ends after this many frees with no more than this share of the memory in use. */
#define SMALL_PHASE_FREES 8192
#define SMALL_PHASE_SHARE 8
/* Small phases that come again cost no more than a driver call in this many frees. */
#define FREES_FOR_A_CALL 500
#define REFILL_DIVISOR 4

static uint64_t read_clock(const struct da_arena_config *config)
{
    struct da_backing *backing = config->backing;
    return backing->milliseconds ? backing->milliseconds(backing) : da_milliseconds();
}

static uint64_t capped(const struct da_arena_config *config, uint64_t size)
{
    return config->idle_cap ? da_min(size, config->idle_cap) : size;
}

void da_keep_init(struct da_keep *keep, const struct da_arena_config *config)
{
    const uint64_t floors[] = {
        [DA_KEEP_AUTO] = capped(config, FLOOR),
        [DA_KEEP_ALL] = UINT64_MAX,
        [DA_KEEP_SIZE] = config->keep_bytes,
    };
    keep->floor = keep->allowed = keep->cap = floors[config->keep];
    keep->idle = keep->least_idle = keep->owed = keep->given = 0;
    keep->period = (struct da_period){.length = FIRST_PERIOD};
    keep->small_phase = (struct da_small_phase){0};
    keep->gave_in_small_phase = false;
    da_keep_fit(keep, config, UINT64_MAX, false);
}

void da_keep_fit(struct da_keep *keep, const struct da_arena_config *config, uint64_t capacity,
                 bool crowded)
{
    if (config->keep != DA_KEEP_AUTO)
        return;
    uint64_t earned = keep->allowed - keep->floor;
    keep->cap = capped(config, crowded ? capacity / CAPS_IN_CROWDED_DEVICE : UINT64_MAX);
    keep->floor = capped(config, da_min(FLOOR, capacity / FLOORS_IN_DEVICE));
    keep->undershoot = keep->floor / 2;
    keep->allowed = da_min(keep->cap, keep->floor + earned);
}

static void start_period(struct da_keep *keep, uint64_t now)
{
    struct da_period *period = &keep->period;
    period->start = period->reviewed_at = now;
    period->least_idle = period->most_idle = keep->idle;
}

/* A loop shows as idle memory that rises and falls. Only that much is worth keeping. */
static void watch_the_clock(struct da_keep *keep, uint64_t now)
{
    struct da_period *period = &keep->period;
    bool paused = now - period->reviewed_at >= period->length;
    period->reviewed_at = now;
    period->least_idle = da_min(period->least_idle, keep->least_idle);
    period->most_idle = da_max(period->most_idle, keep->idle);
    if (now - period->start < period->length)
        return;
    uint64_t swing = paused ? 0 : period->most_idle - period->least_idle;
    uint64_t wanted = keep->floor + swing + swing / 2;
    period->expired = wanted < keep->allowed;
    keep->allowed = da_min(keep->allowed, wanted);
    start_period(keep, now);
}

static bool is_paid_for(const struct da_small_phase *small_phase, uint64_t frees, uint64_t calls)
{
    return !small_phase->last_end ||
           frees - small_phase->last_end >=
               (calls - small_phase->calls_at_last_end) * FREES_FOR_A_CALL;
}

/* A program that has moved on to small work shows it by its frees, however little time they take.
 */
static void look_for_small_phase(struct da_keep *keep, const struct da_counters *counters)
{
    struct da_small_phase *small_phase = &keep->small_phase;
    uint64_t calls = counters->driver_allocations + counters->driver_frees;
    if (!small_phase->is_on)
        small_phase->start = counters->frees;
    small_phase->is_on =
        counters->held_bytes - keep->least_idle <= counters->held_bytes / SMALL_PHASE_SHARE;
    if (!small_phase->is_on || counters->frees - small_phase->start < SMALL_PHASE_FREES ||
        !is_paid_for(small_phase, counters->frees, calls))
        return;
    *small_phase = (struct da_small_phase){.last_end = counters->frees, .calls_at_last_end = calls};
    keep->allowed = keep->floor;
    keep->gave_in_small_phase = true;
}

void da_keep_review(struct da_keep *keep, const struct da_arena_config *config,
                    const struct da_counters *counters)
{
    atomic_store_explicit(&keep->review_is_due, false, memory_order_relaxed);
    keep->until_review = DA_REVIEW_BYTES;
    if (keep->allowed > keep->floor) {
        watch_the_clock(keep, read_clock(config));
        look_for_small_phase(keep, counters);
    }
    keep->least_idle = keep->idle;
}

uint64_t da_keep_surplus(const struct da_keep *keep)
{
    uint64_t surplus =
        keep->idle > keep->allowed ? keep->idle - keep->allowed + keep->undershoot : 0;
    return da_max(surplus, da_min(keep->idle, keep->owed));
}

static bool gave_back_lately(const struct da_keep *keep, uint64_t now)
{
    return now - keep->given_at < keep->period.length;
}

void da_keep_note_given_back(struct da_keep *keep, const struct da_arena_config *config,
                             uint64_t size)
{
    if (config->keep != DA_KEEP_AUTO || !size)
        return;
    uint64_t now = read_clock(config);
    keep->regrown = 0;
    keep->given = size + (gave_back_lately(keep, now) ? keep->given : 0);
    keep->given_at = now;
}

void da_keep_note_growth(struct da_keep *keep, const struct da_arena_config *config, uint64_t size)
{
    if (!keep->given)
        return;
    uint64_t now = read_clock(config);
    if (!gave_back_lately(keep, now)) {
        keep->given = 0;
        keep->gave_in_small_phase = false;
        return;
    }
    /* Twice as much, since a loop's later rounds may hold a little more than its first. */
    uint64_t wanted_again = da_min(size, keep->given);
    keep->allowed = da_min(keep->cap, keep->allowed + 2 * wanted_again);
    keep->given -= wanted_again;
    keep->regrown += wanted_again;
    keep->given_at = now;
    /* The loop is slower than the period. */
    if (keep->period.expired)
        keep->period.length = da_min(2 * keep->period.length, LONGEST_PERIOD);
    keep->period.expired = false;
    start_period(keep, now);
}

/* No more than has been wanted again already, so that one request does not take it all. */
uint64_t da_keep_refill(const struct da_keep *keep)
{
    return keep->gave_in_small_phase ? da_min(keep->regrown, keep->given / REFILL_DIVISOR) : 0;
}

void da_keep_owe(struct da_keep *keep, const struct da_arena_config *config, uint64_t size)
{
    if (config->keep == DA_KEEP_ALL)
        return;
    keep->owed = da_max(keep->owed, size);
    atomic_store_explicit(&keep->review_is_due, true, memory_order_relaxed);
}
