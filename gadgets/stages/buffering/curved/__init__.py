"""Buffers of radial, spiral and other scans whose samples lie off the grid."""
