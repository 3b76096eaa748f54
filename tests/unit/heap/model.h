/*
 * A heap beside a plain record of what it was told and what it answered. Every call goes through
 * the public interface, and fails the test if the answer contradicts the record.
 */
#pragma once

#include "base/compiler.h"
#include "support/suite.h"

/* Check's own assertions write to a pipe even when they pass, which is too slow for inner loops. */
#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("%s", #condition);                                                        \
    } while (0)

#define MODEL_CAPACITY 8192

struct span {
    uint64_t address;
    uint64_t size;
};

/* In address order. */
struct spans {
    size_t count;
    struct span at[MODEL_CAPACITY];
};

struct model {
    struct devalloc_heap *heap;
    const struct promises *promises;
    uint64_t granularity;
    struct failing_host host;
    /* Each call first gets no host memory, then one allocation, then two, until it has enough. */
    bool starved;
    /* Leaves model_verify() to the test; otherwise it follows every call. */
    bool hurried;
    struct spans regions;
    struct spans live;
};

int strategy_count(void);

struct model *model_start(const char *strategy, uint64_t granularity, bool starved);
/* Destroys the heap as it is, and requires all host memory back. */
void model_finish(struct model *model);

/* The heap's own checker, then its walk and statistics against the record. */
void model_verify(const struct model *model);
/* Changes whenever any block does, live or free. */
uint64_t model_fingerprint(const struct model *model);

/* These return what the heap said, once it is known to be a right answer. */
enum devalloc_status model_add_region(struct model *model, uint64_t base, uint64_t size);
enum devalloc_status model_remove_region(struct model *model, uint64_t base);
enum devalloc_status model_allocate(struct model *model, uint64_t size, uint64_t alignment,
                                    uint64_t *address);
enum devalloc_status model_free(struct model *model, uint64_t address);
enum devalloc_status model_shrink(struct model *model, uint64_t address, uint64_t size);

/* An allocation that must succeed. */
uint64_t model_take(struct model *model, uint64_t size);
/* Frees every block in random order, and removes every region. */
void model_drain(struct model *model, struct random *random);
