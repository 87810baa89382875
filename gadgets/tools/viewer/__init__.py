"""Shows images and their certificates to people."""
