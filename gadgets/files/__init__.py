"""Scans read from files, and images written to them."""
