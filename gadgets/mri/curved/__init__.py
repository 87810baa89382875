"""Radial, spiral and other 2D trajectories: their transform, density, delays and maps."""
