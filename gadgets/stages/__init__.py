"""The gadgets, one a file, each a thin shell over `mri` and `solver`."""
