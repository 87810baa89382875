"""Shortens the start and the end of a process that reconstructs one scan."""
