tracking_sources = files(
  'capture.c',
  'lifetime.c',
  'peers.c',
)
