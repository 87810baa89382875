"""The energy, the four modules, the loop and its certificate, and the networks."""
