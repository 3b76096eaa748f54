/* What the ledger knows of one block. */
#pragma once

#include "arena/balance.h"

struct da_arena;
struct da_site;

struct da_record {
    uint64_t address; /* or the handle of an array or of cuMemCreate memory */
    uint64_t size;    /* as the program asked */
    enum da_kind kind;
    int device;
    struct da_site *site; /* NULL if its call stack is not kept */
    bool is_pooled;       /* an arena serves it, and has counted it */

    /* The rest are for a block that the driver serves. */
    struct da_balance *balance;
    struct da_charge charge;
    struct da_arena *host; /* counts it as a guest; may be NULL */
    void *owner;           /* the context or the driver's pool that it belongs to; may be NULL */
};
