/* Keeping profiles and their stacks. */
#include "cli/report/profile.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"

struct da_profile *da_profiles_add(struct da_profiles *profiles, struct da_frame_table *table,
                                   const char *name)
{
    profiles->each =
        da_reach(profiles->each, &profiles->capacity, profiles->count, sizeof *profiles->each);
    struct da_profile *profile = &profiles->each[profiles->count++];
    *profile = (struct da_profile){.table = table, .name = name};
    return profile;
}

void da_profile_destroy(struct da_profile *profile)
{
    for (size_t i = 0; i < profile->stack_count; i++) {
        free(profile->stacks[i].frames);
        free(profile->stacks[i].levels);
    }
    free(profile->stacks);
    free(profile->last_failure);
}

void da_profiles_destroy(struct da_profiles *profiles)
{
    for (size_t i = 0; i < profiles->count; i++)
        da_profile_destroy(&profiles->each[i]);
    free(profiles->each);
}

void da_profile_add(struct da_profile *profile, struct da_profile_stack stack)
{
    if (!stack.depth)
        stack.frames[stack.depth++] =
            da_frame_enter(profile->table, "[no stack recorded]", "", 0, "");
    const struct da_named_frame **frames = da_zeroed(2 * stack.depth, sizeof(void *));
    stack.frames = memcpy(frames, stack.frames, stack.depth * sizeof(void *));
    stack.own = frames + stack.depth;
    stack.own_count = da_own_frames(stack.frames, stack.depth, stack.own);
    profile->stacks =
        da_reach(profile->stacks, &profile->stack_capacity, profile->stack_count, sizeof stack);
    profile->stacks[profile->stack_count++] = stack;
    for (enum da_figure figure = 0; figure < DA_FIGURES; figure++)
        profile->totals[figure] = da_add_figures(profile->totals[figure], stack.figures[figure]);
    for (size_t i = 0; stack.levels && i < DA_MOST_COLUMNS; i++)
        profile->lowest_totals[i] += stack.levels->lowest[i];
}
