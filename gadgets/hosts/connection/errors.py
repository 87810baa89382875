"""How the other end of a connection can fail."""

from gadgets.errors import CsmriError


class PeerError(CsmriError):
    """The other end is gone, has stalled or reports a failure."""


class GoneError(PeerError):
    """The connection ended without a close message."""


class SilenceError(PeerError):
    """No message began in time. The connection can still be read."""
