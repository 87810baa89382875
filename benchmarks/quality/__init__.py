"""Image quality against BART and SigPy: `python -m benchmarks.quality DATA_FOLDER`."""
