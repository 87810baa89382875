"""Gadgets, their properties, XML configs and the runner. No torch."""
