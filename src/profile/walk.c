/* Unwinding with libgcc_s, and the cache of earlier walks. */
#include "profile/walk.h"

#include <dlfcn.h>
#include <stdatomic.h>
#include <unwind.h>

#include "base/catalog.h"
#include "base/loader.h"
#include "base/pages.h"
#include "process/guest.h"
#include "profile/return_slot.h"

/* A longer step has left this stack for another, which may be gone next time. */
#define LARGEST_FRAME DA_MIB
#define CACHE_BITS 17
#define IS_RESULT 1

#if defined(__x86_64__)
#define IS_X86_64 true
#else
#define IS_X86_64 false
#endif
#define SAVED_REGISTERS 6

/*
 * A hash of the words so far leads to the next word to read, or to the result. Threads share these
 * with no lock: a pair of words from two writers does not give the hash, and counts as a miss.
 */
struct link {
    _Atomic uint64_t hash_xor_next;
    _Atomic uintptr_t next;
};

static _Atomic(struct link *) cache DA_PER_PROCESS;

/* Called through atomic_load(): GCC reads an atomic pointer plainly when it is called directly. */
static struct {
    _Atomic(__typeof__(_Unwind_Backtrace) *) backtrace; /* set last */
    _Atomic(__typeof__(_Unwind_GetIPInfo) *) get_address;
    _Atomic(__typeof__(_Unwind_GetCFA) *) get_frame;
    _Atomic(__typeof__(_Unwind_GetGR) *) get_register;
    _Atomic(const void *(*)(uintptr_t address, struct da_frame_bases *)) find_rules;
    atomic_bool searched;
} unwinder;

static uint64_t first_hash(struct da_walk_start start)
{
    return da_hash_step(da_hash_step(0, start.generation), (uintptr_t)start.frame);
}

static struct link *link_for(struct link *all, uint64_t hash)
{
    return &all[hash >> (64 - CACHE_BITS)];
}

/* Reads a word of another function's frame, which a sanitizer would object to. */
__attribute__((no_sanitize("address", "thread"))) static uintptr_t peek(const uintptr_t *word)
{
    return *word;
}

const void *da_walk_recall(struct da_walk_start start)
{
    struct link *all = cache;
    if (!all)
        return NULL;
    for (uint64_t hash = first_hash(start);;) {
        struct link *link = link_for(all, hash);
        uintptr_t next = atomic_load_explicit(&link->next, memory_order_acquire);
        if (!next ||
            (atomic_load_explicit(&link->hash_xor_next, memory_order_relaxed) ^ next) != hash)
            return NULL;
        if (next & IS_RESULT)
            return (const void *)(next - IS_RESULT);
        hash = da_hash_step(hash + next, peek((const uintptr_t *)next));
    }
}

static struct link *find_cache(void)
{
    struct link *all = cache;
    if (all)
        return all;
    size_t size = sizeof *all << CACHE_BITS;
    struct link *made = da_pages_allocate(size);
    if (made && !atomic_compare_exchange_strong(&cache, &all, made))
        da_pages_release(made, size);
    return cache;
}

static void note(struct link *all, uint64_t hash, uintptr_t next)
{
    struct link *link = link_for(all, hash);
    atomic_store_explicit(&link->hash_xor_next, hash ^ next, memory_order_relaxed);
    atomic_store_explicit(&link->next, next, memory_order_release);
}

void da_walk_remember(const struct da_walk *walk, const void *result)
{
    struct link *all = walk->repeatable && walk->depth ? find_cache() : NULL;
    if (!all)
        return;
    uint64_t hash = first_hash(walk->start);
    for (size_t i = 0; i < walk->word_count; i++) {
        note(all, hash, (uintptr_t)walk->words[i]);
        hash = da_hash_step(hash + (uintptr_t)walk->words[i], peek(walk->words[i]));
    }
    note(all, hash, (uintptr_t)result + IS_RESULT);
}

/*
 * Loads the unwinder that backtrace() uses. backtrace() itself does not say where on the stack it
 * found each address.
 */
static void load_unwinder(void)
{
    void *library = dlopen("libgcc_s.so.1", RTLD_NOW);
    if (library) {
        unwinder.get_address = da_symbol(library, "_Unwind_GetIPInfo");
        unwinder.get_frame = da_symbol(library, "_Unwind_GetCFA");
        unwinder.get_register = da_symbol(library, "_Unwind_GetGR");
        unwinder.find_rules = da_symbol(library, "_Unwind_Find_FDE");
        if (unwinder.get_address && unwinder.get_frame && unwinder.get_register &&
            unwinder.find_rules)
            unwinder.backtrace = da_symbol(library, "_Unwind_Backtrace");
    } else {
        dlerror();
    }
    unwinder.searched = true;
}

/*
 * Notes the words that lead from the last frame to the return address at `slot`. False if they do
 * not, as across a signal's frame.
 */
static bool note_words(struct da_walk *walk, const uintptr_t *slot, uintptr_t address)
{
    const uintptr_t *last = walk->word_count ? walk->words[walk->word_count - 1] : slot;
    if ((uintptr_t)slot - (uintptr_t)last >= LARGEST_FRAME || peek(slot) != address)
        return false;
    /* A frame pointer has a return address above it: a copy, if the stack has been realigned. */
    const uintptr_t *pointer = walk->frame_pointer;
    if (pointer > last && pointer < slot && peek(pointer + 1) == address) {
        if (pointer + 1 != slot || !walk->saved_at)
            return false;
        walk->words[walk->word_count++] = walk->saved_at;
    }
    walk->words[walk->word_count++] = slot;
    return true;
}

/*
 * Finds where the frame pointer was saved. A function that changes that register has first pushed
 * it, just below its return address.
 */
static void follow_frame_pointer(struct da_walk *walk, const uintptr_t *slot, uintptr_t value)
{
    if (value == (uintptr_t)walk->frame_pointer)
        return;
    walk->frame_pointer = (const uintptr_t *)value;
    walk->saved_at = NULL;
    for (const uintptr_t *word = slot - SAVED_REGISTERS; word < slot; word++)
        if (peek(word) == value)
            walk->saved_at = word;
}

/* False if the walk is full. */
static bool add_frame(struct da_walk *walk, const uintptr_t *slot, uintptr_t address)
{
    walk->truncated = walk->depth == DA_DEEPEST_STACK;
    if (walk->truncated)
        return false;
    walk->addresses[walk->depth++] = address;
    walk->repeatable = walk->repeatable && note_words(walk, slot, address);
    return true;
}

static bool has_rules(uintptr_t address)
{
    return atomic_load(&unwinder.find_rules)(address, &(struct da_frame_bases){0});
}

/*
 * Where this frame keeps a return address that leads to code with no unwind rules; otherwise NULL.
 * libgcc would read that code, to see if it returns from a signal. It may be unreadable, as a JIT's
 * execute-only code is, and the walk could go no further in any case.
 */
static const uintptr_t *find_dead_end(struct da_frame_registers frame)
{
    struct da_frame_bases bases;
    const void *rules = atomic_load(&unwinder.find_rules)(frame.address, &bases);
    const uintptr_t *slot = rules ? da_return_slot(rules, bases.function, frame) : NULL;
    uintptr_t next = slot ? peek(slot) : 0;
    /* After a signal's frame, the address is that of the instruction itself. */
    return !next || has_rules(next - 1) || has_rules(next) ? NULL : slot;
}

static _Unwind_Reason_Code take_step(struct _Unwind_Context *context, void *user)
{
    struct da_walk *walk = user;
    int was_interrupted;
    uintptr_t address = atomic_load(&unwinder.get_address)(context, &was_interrupted);
    const uintptr_t *frame = (const uintptr_t *)atomic_load(&unwinder.get_frame)(context);
    if (!address)
        return _URC_END_OF_STACK;
    if (!walk->depth && frame <= walk->start.frame)
        return _URC_NO_REASON;
    if (!add_frame(walk, frame - 1, address))
        return _URC_END_OF_STACK;
    if (!IS_X86_64)
        return _URC_NO_REASON;
    uintptr_t pointer = atomic_load(&unwinder.get_register)(context, DA_DWARF_RBP);
    if (walk->repeatable)
        follow_frame_pointer(walk, frame - 1, pointer);
    const uintptr_t *last = find_dead_end(
        (struct da_frame_registers){address - !was_interrupted, (uintptr_t)frame, pointer});
    if (last)
        add_frame(walk, last, peek(last));
    return last ? _URC_END_OF_STACK : _URC_NO_REASON;
}

void da_walk_unwind(struct da_walk *walk, struct da_walk_start start)
{
    /* Racing threads each ask the loader: waiting for one another could deadlock on its lock. */
    if (!unwinder.searched)
        da_on_own_stack(load_unwinder);
    walk->start = start;
    walk->repeatable = IS_X86_64;
    walk->frame_pointer = start.frame;
    if (unwinder.backtrace)
        atomic_load (&unwinder.backtrace)(take_step, walk);
}
