ledger_sources = files('block_map.c', 'ledger.c')
