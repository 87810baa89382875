"""Says what a file holds, and what `recon` would make of it. Nothing here loads torch."""
