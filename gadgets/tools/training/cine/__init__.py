"""Teaches the network that sees time: moving pictures, their scans, and the lesson."""
