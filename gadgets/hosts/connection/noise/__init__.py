"""Noise lines for later scans, since Siemens scanners send noise as a scan of its own."""
