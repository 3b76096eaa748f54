/* A pretend pager that is strict about what is mapped and when it may be unmapped. */
#pragma once

#include "fixture.h"

#define PAGE (2 * DA_MIB)
#define DEVICE (256 * DA_MIB)
#define PAGES (4 * DEVICE / PAGE)
#define BASE (UINT64_C(1) << 50)

struct pretend {
    struct da_pager pager;
    bool reserved;
    int reserve_error;
    int wait_error;
    int map_error;
    int unmap_error;
    int open_error;
    uint64_t pieces[PAGES]; /* the size of the piece that starts on each page */
    bool mapped[PAGES];
    bool open[PAGES];
    uint64_t maps;
    uint64_t opens;
    uint64_t waits;
    uint64_t span;          /* the size of the range that was asked for */
    uint64_t alignment;     /* and its alignment */
    uint64_t busy_from;     /* work starts with this map, counted from 1 */
    void (*intruder)(void); /* what another thread does during the next reserve, map or wait */
};

extern struct fixture *fixture;
extern struct pretend pretend;

/* Makes `fixture` with a new pager. Change its configuration, then call fixture_start(). */
void prepare(const char *strategy);
/* Ends the fixture, and checks that the addresses went back. */
void end(void);

bool is_mapped(uint64_t address, uint64_t size);
/* Frees a block that running work still uses, so that nothing may be unmapped before a wait. */
void free_in_use(struct da_arena *arena, uint64_t address);
