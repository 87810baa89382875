"""Streams and events over ZeroMQ."""
