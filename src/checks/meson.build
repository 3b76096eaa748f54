checks_sources = files(
  'accounts.c',
  'book.c',
  'checks.c',
  'contents.c',
  'ledger.c',
  'mapped.c',
  'profile.c',
  'report.c',
  'sites.c',
)
subdir('stacks')
