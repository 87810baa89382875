"""What the operator sets for a server."""

from dataclasses import dataclass
from pathlib import Path

from gadgets.hosts.connection.address import DEFAULT_PORT


@dataclass(frozen=True)
class ServerOptions:
    """How a server listens, and what it puts up with.

    Attributes:
        port: 0 takes a free one.
        max_clients: scans at a time.
        timeout: the longest pause between two messages of a scan, in seconds.
        record: the folder that keeps each incoming stream.
        gadgetron: the peers are Gadgetron's nodes instead of clients.
        scan_timeout: the seconds for which a scan may compute, and for which it may await memory.
        memory: the bytes that all scans share; None for a share of the machine's.
    """

    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    max_clients: int = 8
    timeout: float = 300.0
    record: Path | None = None
    gadgetron: bool = False
    scan_timeout: float = 3600.0
    memory: int | None = None
