#include "base/directory.h"

enum devalloc_status da_ledger_init(struct da_ledger *ledger, struct da_host *host,
                                    size_t record_size)
{
    *ledger = (struct da_ledger){.records = da_slabs_start(host, record_size)};
    return da_table_init(&ledger->table, host) ? DEVALLOC_OK : DEVALLOC_NO_HOST_MEMORY;
}

void da_ledger_destroy(struct da_ledger *ledger)
{
    da_table_destroy(&ledger->table);
    da_slabs_clear(&ledger->records);
}

bool da_ledger_grow(struct da_ledger *ledger)
{
    if (!da_slabs_grow(&ledger->records))
        return false;
    ledger->spare++;
    if (++ledger->made > ledger->table.buckets)
        da_table_grow(&ledger->table);
    return true;
}

const char *da_ledger_check(const struct da_ledger *ledger, uint64_t count)
{
    DA_TABLE_EACH (entry, &ledger->table)
        if (!count--)
            return "the table holds a record too many";
    return count ? "a record is missing from the table" : NULL;
}
