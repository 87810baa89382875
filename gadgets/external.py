"""What Gadgetron launches: `<execute name="gadgets.external" target="recon" type="python"/>`."""

from gadgets.hosts.gadgetron import recon

__all__ = ["recon"]
