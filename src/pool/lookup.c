#include "pool/lookup.h"

#include "arena/fast.h"
#include "pool/registry.h"

typedef enum da_standing question(struct da_arena *arena, uint64_t address, void *answer);

/*
 * A context that is ending still has its pools, while the driver may have reused their addresses.
 * So an answer counts only if one context was alive, and had the pool, from before it until after
 * it.
 */
DA_INLINE enum da_standing ask_pool(struct da_pool *pool, question *ask, CUdeviceptr pointer,
                                    void *answer)
{
    const struct da_context *context = pool->owner.context;
    if (!context || !da_arena_may_hold(&pool->arena, pointer))
        return DA_FOREIGN;
    uint64_t generation = da_generation_of(context);
    if (pool->owner.context != context)
        return DA_FOREIGN;
    enum da_standing standing = ask(&pool->arena, pointer, answer);
    bool counts = standing != DA_FOREIGN && (da_nested || da_context_is_alive(context)) &&
                  da_generation_of(context) == generation;
    return counts ? standing : DA_FOREIGN;
}

/* Asks this thread's recent pool first, so that threads on different devices share no lock. */
DA_INLINE struct da_pool *search(question *ask, CUdeviceptr pointer, enum da_standing *standing,
                                 void *answer)
{
    da_notice_fork();
    struct da_pool *recent = da_recent_pools[DA_KIND_DEVICE];
    *standing = recent ? ask_pool(recent, ask, pointer, answer) : DA_FOREIGN;
    if (*standing != DA_FOREIGN)
        return recent;
    DA_EACH_POOL (pool)
        if (pool != recent && (*standing = ask_pool(pool, ask, pointer, answer)) != DA_FOREIGN)
            return pool;
    return NULL;
}

static enum da_standing find(struct da_arena *arena, uint64_t address, void *size)
{
    return da_arena_find(arena, address, size);
}

static enum da_standing describe(struct da_arena *arena, uint64_t address, void *description)
{
    return da_arena_describe(arena, address, description);
}

struct da_pool *da_find_block(CUdeviceptr pointer, enum da_standing *standing, uint64_t *size)
{
    struct da_pool *pool = search(find, pointer, standing, size);
    if (pool)
        da_recent_pools[pool->owner.kind->id] = pool;
    return pool;
}

struct da_pool *da_describe_block(CUdeviceptr pointer, enum da_standing *standing,
                                  struct da_description *description)
{
    return search(describe, pointer, standing, description);
}
