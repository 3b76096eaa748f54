#include "arena/policy.h"

#include "base/compiler.h"

#define FIRST_REGION (64 * DA_MIB)
#define LEAST_STEP (12 * DA_MIB)
/* The step is the geometric mean of this and the memory held. */
#define STEP_SCALE (768 * DA_KIB)
/* The driver takes device memory in pages of this size, so a region may as well have the rest. */
#define DEVICE_PAGE (2 * DA_MIB)
/* From here up, a page's rest is worth less than the region that one block in it would pin. */
#define LARGE_REQUEST (32 * DA_MIB)
/* A growing buffer gets room for this fraction of itself. */
#define HEADROOM_DIVISOR 32

static uint64_t square_root(uint64_t value)
{
    uint64_t root = 0;
    for (uint64_t bit = UINT64_C(1) << 31; bit; bit >>= 1)
        if ((root | bit) * (root | bit) <= value)
            root |= bit;
    return root;
}

/* A longer step wastes more and a shorter one calls more. With the root, neither cost leads. */
static uint64_t step_for(uint64_t held)
{
    return da_max(LEAST_STEP, square_root(held / DA_MIB * (STEP_SCALE / DA_KIB) * DA_KIB) * DA_KIB);
}

/* Sizes repeat, so a whole number of this one leaves no stub. */
static uint64_t nearest_multiple(uint64_t size, uint64_t unit)
{
    return da_max(1, (size + unit / 2) / unit) * unit;
}

static bool outgrew_a_region(const struct da_shortage *shortage)
{
    return shortage->largest_idle >= shortage->needed - shortage->needed / HEADROOM_DIVISOR;
}

/* The sign that small blocks are pinning regions, and that more spare room would feed them. */
static bool holds_too_much(const struct da_shortage *shortage)
{
    return shortage->held > FIRST_REGION + shortage->peak_live + shortage->peak_live / 4;
}

uint64_t da_policy_first_region(uint64_t needed)
{
    return da_max(needed, FIRST_REGION);
}

uint64_t da_policy_next_region(const struct da_shortage *shortage)
{
    uint64_t needed = shortage->needed;
    uint64_t size = nearest_multiple(step_for(shortage->held), needed);
    if (needed < LARGE_REQUEST)
        return da_round_up(size, DEVICE_PAGE);
    if (outgrew_a_region(shortage) && !holds_too_much(shortage))
        return da_round_up(size + size / HEADROOM_DIVISOR, DEVICE_PAGE);
    return size;
}

uint64_t da_policy_surplus(struct da_policy *policy, uint64_t held, uint64_t wanted)
{
    policy->ceiling = da_max(policy->ceiling, held);
    return wanted - da_min(wanted, policy->ceiling - held);
}

void da_policy_note_pressure(struct da_policy *policy)
{
    policy->ceiling = 0;
}
