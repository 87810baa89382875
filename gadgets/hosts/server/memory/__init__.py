"""One budget of memory for all the scans of a server."""
