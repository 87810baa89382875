"""K-space that researchers keep as arrays: NumPy, BART and fastMRI."""
