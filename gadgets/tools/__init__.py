"""Simulation, verification, reports and training."""
