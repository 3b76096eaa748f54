/* The calls of the pretend pager. */
#include "pager.h"

struct fixture *fixture;
struct pretend pretend;

static void let_intruder_in(void)
{
    void (*intruder)(void) = pretend.intruder;
    pretend.intruder = NULL;
    if (intruder)
        intruder();
}

static int reserve(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base)
{
    (void)pager;
    let_intruder_in();
    ck_assert(!pretend.reserved && size <= 4 * fixture->config.capacity && alignment % PAGE == 0);
    pretend.span = size;
    pretend.alignment = alignment;
    pretend.reserved = !pretend.reserve_error;
    *base = BASE;
    return pretend.reserve_error;
}

static void release(struct da_pager *pager, uint64_t base, uint64_t size)
{
    (void)pager;
    (void)size;
    ck_assert(pretend.reserved && base == BASE);
    for (size_t i = 0; i < PAGES; i++)
        ck_assert(!pretend.mapped[i]);
    pretend.reserved = false;
}

static void mark(uint64_t start, uint64_t size, bool mapped)
{
    ck_assert(start % PAGE == 0 && size % PAGE == 0);
    uint64_t first = (start - BASE) / PAGE;
    ck_assert_uint_eq(pretend.pieces[first], mapped ? 0 : size);
    pretend.pieces[first] = mapped ? size : 0;
    for (uint64_t i = first; i < first + size / PAGE; i++) {
        pretend.mapped[i] = mapped;
        pretend.open[i] = false;
    }
    fixture->device.used += mapped ? size : -size;
}

static int map(struct da_pager *pager, uint64_t start, uint64_t size)
{
    (void)pager;
    ck_assert(!fixture->arena.lock.taken);
    if (pretend.map_error)
        return pretend.map_error;
    if (size > DEVICE - fixture->device.used)
        return DA_BACKING_FULL;
    let_intruder_in();
    mark(start, size, true);
    pretend.maps++;
    fixture->device.busy |= pretend.maps == pretend.busy_from;
    return DA_BACKING_OK;
}

static int wait_for_device(struct da_pager *pager)
{
    (void)pager;
    fixture->device.busy &= pretend.wait_error != 0;
    pretend.waits++;
    let_intruder_in();
    return pretend.wait_error;
}

static int unmap(struct da_pager *pager, uint64_t start, uint64_t size)
{
    (void)pager;
    ck_assert(!fixture->device.busy && !fixture->arena.lock.taken);
    if (!pretend.unmap_error)
        mark(start, size, false);
    return pretend.unmap_error;
}

static int open_run(struct da_pager *pager, uint64_t start, uint64_t size)
{
    (void)pager;
    ck_assert(!fixture->arena.lock.taken && pretend.pieces[(start - BASE) / PAGE]);
    pretend.opens++;
    for (uint64_t i = (start - BASE) / PAGE; i < (start + size - BASE) / PAGE; i++) {
        ck_assert(pretend.mapped[i]);
        pretend.open[i] = !pretend.open_error;
    }
    return pretend.open_error;
}

bool is_mapped(uint64_t address, uint64_t size)
{
    for (uint64_t i = (address - BASE) / PAGE; i <= (address + size - 1 - BASE) / PAGE; i++)
        if (!pretend.mapped[i] || !pretend.open[i])
            return false;
    return true;
}

void prepare(const char *strategy)
{
    pretend =
        (struct pretend){.pager = {PAGE, DEVICE, .reserve = reserve, .release = release, .map = map,
                                   .wait = wait_for_device, .unmap = unmap, .open = open_run}};
    fixture = fixture_new(strategy, DEVICE);
    fixture->config.pager = &pretend.pager;
}

void free_in_use(struct da_arena *arena, uint64_t address)
{
    must_free(arena, address);
    fixture->device.busy = true;
}

void end(void)
{
    fixture->device.busy = false;
    fixture_end(fixture);
    ck_assert(!pretend.reserved);
}
