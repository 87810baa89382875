"""Training the networks on scans simulated from magnitude images."""
