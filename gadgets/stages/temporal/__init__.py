"""Cine and dynamic scans: gathering frames into a series, and calibrating and solving it."""
