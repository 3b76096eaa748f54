#include "stats/block_map.h"

#include "base/pages.h"

struct record {
    struct da_entry link;
    struct da_book_entry entry;
};

static bool open_book(struct da_book *book)
{
    if (book->table.buckets)
        return true;
    book->host = da_host_start(&da_pages);
    book->records = da_slabs_start(&book->host, sizeof(struct record));
    return da_table_init(&book->table, &book->host);
}

static struct record *record_at(const struct da_book *book, uint64_t address)
{
    return book->count ? (struct record *)da_table_find(&book->table, address) : NULL;
}

static struct record *add_record(struct da_book *book, uint64_t address)
{
    struct record *record = open_book(book) ? da_slabs_take(&book->records) : NULL;
    if (!record)
        return NULL;
    record->link.address = address;
    da_table_insert(&book->table, &record->link);
    if (++book->count > book->table.buckets)
        da_table_grow(&book->table);
    return record;
}

static void remove_record(struct da_book *book, struct record *record)
{
    da_table_remove(&book->table, record->link.address);
    da_slabs_give(&book->records, record);
    book->count--;
}

bool da_book_add(struct da_book *book, const struct da_book_entry *entry, da_book_ending *ended)
{
    da_lock(&book->lock);
    struct record *record = record_at(book, entry->address);
    if (record)
        ended(&record->entry);
    else
        record = add_record(book, entry->address);
    if (record)
        record->entry = *entry;
    da_unlock(&book->lock);
    return record != NULL;
}

bool da_book_find(struct da_book *book, uint64_t address, struct da_book_entry *entry)
{
    da_lock(&book->lock);
    const struct record *record = record_at(book, address);
    if (record)
        *entry = record->entry;
    da_unlock(&book->lock);
    return record != NULL;
}

bool da_book_take(struct da_book *book, uint64_t address, struct da_book_entry *entry)
{
    da_lock(&book->lock);
    struct record *record = record_at(book, address);
    if (record) {
        *entry = record->entry;
        remove_record(book, record);
    }
    da_unlock(&book->lock);
    return record != NULL;
}

void da_book_drop_owner(struct da_book *book, const void *owner, da_book_ending *ended)
{
    da_lock(&book->lock);
    for (uint64_t bucket = 0; bucket < book->table.buckets; bucket++) {
        struct da_entry *next = *da_table_bucket(&book->table, bucket);
        while (next) {
            struct record *record = (struct record *)next;
            next = next->next;
            if (record->entry.owner == owner) {
                ended(&record->entry);
                remove_record(book, record);
            }
        }
    }
    da_unlock(&book->lock);
}
