"""Compiled forms of the solver's inner loops, for x86 processors.

Each has a twin in torch that defines it, and that runs on a GPU, in training, in float64, and
wherever these were not built. `source/` holds the C++, and the modules here check its arguments.
"""
