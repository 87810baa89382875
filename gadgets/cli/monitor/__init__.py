"""`csmri monitor`."""

from gadgets.cli.monitor.command import monitor

__all__ = ["monitor"]
