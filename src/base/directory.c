/* The parts of a directory that are off the fast path. */
#include "base/directory.h"

enum devalloc_status da_directory_init(struct da_directory *directory, struct da_host *host,
                                       size_t record_size)
{
    *directory = (struct da_directory){.records = da_slabs_start(host, record_size)};
    return da_table_init(&directory->table, host) ? DEVALLOC_OK : DEVALLOC_NO_HOST_MEMORY;
}

void da_directory_destroy(struct da_directory *directory)
{
    da_table_destroy(&directory->table);
    da_slabs_clear(&directory->records);
}

bool da_directory_grow(struct da_directory *directory)
{
    if (!da_slabs_grow(&directory->records))
        return false;
    directory->spare++;
    if (++directory->made > directory->table.buckets)
        da_table_grow(&directory->table);
    return true;
}

const char *da_directory_check(const struct da_directory *directory, uint64_t count)
{
    DA_TABLE_EACH (entry, &directory->table)
        if (!count--)
            return "the table holds a record too many";
    return count ? "a record is missing from the table" : NULL;
}
