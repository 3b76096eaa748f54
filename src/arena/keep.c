/* Working out how much idle memory an arena may keep. */
#include "arena/keep.h"

#include "base/lock.h"

/* So much idle memory may always stay, or one part in BASELINES_IN_DEVICE of a small device. */
#define BASELINE (256 * DA_MIB)
#define BASELINES_IN_DEVICE 16

#define FIRST_PERIOD 1000
#define LONGEST_PERIOD 16000

static uint64_t read_clock(const struct da_keep *keep)
{
    struct da_backing *clock = keep->clock;
    return clock && clock->milliseconds ? clock->milliseconds(clock) : da_milliseconds();
}

static void allow(struct da_keep *keep, uint64_t allowed)
{
    keep->allowed = allowed;
    keep->quiet_up_to = da_min(keep->baseline, keep->cap);
    keep->due_above = da_min(allowed, keep->cap);
}

void da_keep_init(struct da_keep *keep, uint64_t baseline, bool adapts)
{
    keep->clock = NULL;
    keep->adapts = adapts;
    keep->baseline = baseline;
    keep->cap = UINT64_MAX;
    keep->idle = keep->least_idle = keep->owed = keep->given = keep->pieces_given = 0;
    keep->left_over = 0;
    keep->period = (struct da_period){.length = FIRST_PERIOD};
    allow(keep, baseline);
}

void da_keep_init_for(struct da_keep *keep, const struct da_arena_config *config)
{
    const uint64_t baselines[] = {
        [DA_KEEP_AUTO] = da_min(BASELINE, config->share / BASELINES_IN_DEVICE),
        [DA_KEEP_ALL] = UINT64_MAX,
        [DA_KEEP_SIZE] = config->keep_bytes,
    };
    da_keep_init(keep, baselines[config->keep], config->keep == DA_KEEP_AUTO);
    keep->clock = config->backing;
    if (config->idle_is_overhead)
        da_keep_set_cap(keep, 0);
}

void da_keep_set_cap(struct da_keep *keep, uint64_t cap)
{
    keep->cap = cap;
    allow(keep, keep->allowed);
}

static void start_period(struct da_keep *keep, uint64_t now)
{
    struct da_period *period = &keep->period;
    period->start = period->reviewed_at = now;
    period->least_idle = period->most_idle = keep->idle;
}

/*
 * At the end of each period, lowers the allowance to how far idle memory swung in it. A loop shows
 * as idle memory that rises and falls, and only that much is worth keeping.
 */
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
    uint64_t wanted = keep->baseline + swing;
    period->expired = wanted < keep->allowed;
    allow(keep, da_min(keep->allowed, wanted));
    start_period(keep, now);
}

/*
 * Forgets memory that went back over a period ago. If none of it was wanted again, the program was
 * not in a loop, or has left it, so what was learnt about that loop's speed goes too. If the
 * program has also paused, what that loop left idle goes back, and is no sign of a new one.
 */
static void forget_if_stale(struct da_keep *keep, uint64_t now)
{
    struct da_period *period = &keep->period;
    if (!keep->given || now - keep->given_at < period->length)
        return;
    keep->given = 0;
    if (keep->was_wanted)
        return;
    if (now - period->reviewed_at >= period->length && keep->allowed > keep->baseline) {
        keep->left_over = keep->idle;
        allow(keep, keep->baseline);
    }
    period->expired = false;
    period->length = FIRST_PERIOD;
}

void da_keep_review(struct da_keep *keep)
{
    atomic_store_explicit(&keep->review_is_due, false, memory_order_relaxed);
    keep->until_review = DA_REVIEW_BYTES;
    if (keep->allowed > keep->baseline) {
        uint64_t now = read_clock(keep);
        forget_if_stale(keep, now);
        watch_the_clock(keep, now);
    }
    keep->least_idle = keep->idle;
}

uint64_t da_keep_surplus(const struct da_keep *keep)
{
    return da_max(da_less_or_zero(keep->idle, keep->due_above), da_min(keep->idle, keep->owed));
}

void da_keep_note_given_back(struct da_keep *keep, uint64_t size)
{
    if (!keep->adapts || !size)
        return;
    uint64_t now = read_clock(keep);
    forget_if_stale(keep, now);
    keep->was_wanted = false;
    keep->given += da_less_or_zero(size, keep->left_over);
    keep->left_over = da_less_or_zero(keep->left_over, size);
    keep->given_at = now;
}

void da_keep_note_growth(struct da_keep *keep, uint64_t size)
{
    if (!keep->given)
        return;
    uint64_t now = read_clock(keep);
    forget_if_stale(keep, now);
    if (!keep->given)
        return;

    uint64_t wanted_again = da_min(size, keep->given);
    /* Growth may hold half as much again, and a loop's second round often comes to do so. */
    allow(keep, keep->allowed + wanted_again + wanted_again / 2);
    keep->given -= wanted_again;
    keep->was_wanted = true;
    keep->given_at = now;
    /* Memory that expired is wanted again, so the loop is slower than the period. */
    if (keep->period.expired)
        keep->period.length = da_min(2 * keep->period.length, LONGEST_PERIOD);
    keep->period.expired = false;
    start_period(keep, now);
}

void da_keep_expect_again(struct da_keep *keep, uint64_t size)
{
    if (!keep->adapts || size <= keep->allowed)
        return;
    allow(keep, keep->baseline + size);
    start_period(keep, read_clock(keep));
}

void da_keep_owe(struct da_keep *keep, uint64_t size)
{
    keep->owed = da_max(keep->owed, size);
    atomic_store_explicit(&keep->review_is_due, true, memory_order_relaxed);
}
