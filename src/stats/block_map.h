/* Live blocks by address. Thread-safe, and a zeroed book is empty. */
#pragma once

#include "base/kind.h"
#include "base/lock.h"
#include "base/slabs.h"
#include "base/table.h"

struct da_site;

struct da_book_entry {
    uint64_t address;
    uint64_t size;
    const void *owner;
    struct da_site *site; /* NULL if its call stack is not kept */
    enum da_kind kind;
    int device;
    bool guarded; /* its margins were filled */
};

struct da_book {
    struct da_lock lock;
    struct da_host host;
    struct da_slabs records;
    struct da_table table;
    uint64_t count;
};

/* Told of an entry that has left the book without a free, with the book's lock held. */
typedef void da_book_ending(const struct da_book_entry *entry);

/* An earlier entry for the address has `ended`. False when the host has no memory. */
bool da_book_add(struct da_book *book, const struct da_book_entry *entry, da_book_ending *ended);

/* Each is false if there is no entry for the address. */
bool da_book_find(struct da_book *book, uint64_t address, struct da_book_entry *entry);
bool da_book_take(struct da_book *book, uint64_t address, struct da_book_entry *entry);

/* Takes time in proportion to the most entries that the book has had. */
void da_book_drop_owner(struct da_book *book, const void *owner, da_book_ending *ended);
