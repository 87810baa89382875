"""Finds samples and lines of k-space that cannot have come from the object and its coils."""
