"""Stateless gadgets on a Dask cluster."""
