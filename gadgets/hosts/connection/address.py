"""Where an MRD server listens."""

DEFAULT_PORT = 9002

Address = tuple[str, int]
