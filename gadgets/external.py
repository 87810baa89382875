"""What Gadgetron launches: `<execute name="gadgets.external" target="recon" type="python"/>`."""

from gadgets.hosts.gadgetron.node import recon

__all__ = ["recon"]
