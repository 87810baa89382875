"""`csmri recon`."""

from gadgets.cli.recon.command import recon

__all__ = ["recon"]
