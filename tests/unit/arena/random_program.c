#include "random_program.h"

#define PAGE (2 * DA_MIB)
#define PHASES 6
#define STEPS 400
#define SLOTS 256

struct block {
    uint64_t address;
    uint64_t size;
};

struct run {
    struct random random;
    struct allocator *allocator;
    struct block blocks[SLOTS];
    uint64_t live; /* the most that the driver could take for it */
    unsigned failures;
};

/* What a program does for a while. */
struct phase {
    uint64_t least;
    unsigned octaves; /* of sizes, above the least */
    uint64_t growth;  /* of the least, at each step */
    size_t first_slot;
    size_t slots;
};

static void end_block(struct run *run, struct block *block)
{
    if (block->size)
        run->allocator->free(run->allocator, block->address);
    run->live -= da_round_up(block->size, PAGE);
    block->size = 0;
}

/* The program asks only for what the driver would give it. */
static struct block begin_block(struct run *run, uint64_t size)
{
    if (run->live + da_round_up(size, PAGE) > PROGRAM_PEAK)
        return (struct block){0};
    uint64_t address = run->allocator->allocate(run->allocator, size);
    run->failures += !address;
    if (!address)
        return (struct block){0};
    run->live += da_round_up(size, PAGE);
    return (struct block){address, size};
}

static struct phase draw_phase(struct random *random)
{
    struct phase phase = {
        .least = DA_KIB << random_below(random, 20),
        .octaves = random_below(random, 8),
        .slots = 1 + random_below(random, SLOTS >> random_below(random, 6)),
    };
    phase.least += random_below(random, phase.least);
    phase.growth = random_below(random, 3) ? 0 : phase.least / 32;
    phase.first_slot = random_below(random, SLOTS - phase.slots + 1);
    return phase;
}

static void play_phase(struct run *run, struct phase phase)
{
    struct random *random = &run->random;
    for (int step = 0; step < STEPS; step++, phase.least += phase.growth) {
        struct block *block = &run->blocks[phase.first_slot + random_below(random, phase.slots)];
        uint64_t size = phase.least << random_below(random, phase.octaves + 1);
        size += phase.octaves ? random_below(random, size) : 0;
        /* A new block is often copied from the one that it replaces. */
        if (random_below(random, 2))
            end_block(run, block);
        struct block fresh = begin_block(run, size);
        end_block(run, block);
        *block = fresh;
    }
    /* A few results outlive the phase. */
    for (size_t i = 0; i < SLOTS; i++)
        if (random_below(random, 16))
            end_block(run, &run->blocks[i]);
}

unsigned play_random_program(uint64_t seed, struct allocator *allocator)
{
    struct run run = {.random = {seed}, .allocator = allocator};
    for (int phase = 0; phase < PHASES; phase++)
        play_phase(&run, draw_phase(&run.random));
    return run.failures;
}
