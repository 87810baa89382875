"""Reads MRD, NumPy, BART and fastMRI scans, and pictures."""
