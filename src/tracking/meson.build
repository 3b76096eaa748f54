tracking_sources = files('capture.c', 'context.c', 'discover.c', 'lifetime.c', 'peers.c',
  'primary.c')
