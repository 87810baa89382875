"""The MRD server: a thread a connection, and a bounded number of scans at a time."""

import gc
import itertools
import socket
import threading
import time

from gadgets.errors import ConfigError
from gadgets.hosts.connection.address import Address
from gadgets.hosts.connection.conversation import log
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.hosts.connection.pace import TICK
from gadgets.hosts.server.memory.budget import Budget
from gadgets.hosts.server.memory.sizes import default_budget, in_words
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.places import Places
from gadgets.hosts.server.recording import prepare_folder
from gadgets.hosts.server.session import Session, Shared
from gadgets.stream.pipeline import Pipeline, Runner
from gadgets.stream.remote import ClientConfigs

#: Connections beyond those with a scan: queries, handshakes, and refused clients being drained.
SPARE_CONNECTIONS = 64


class Server:
    """Listens from the moment it is made; clients wait in line until `serve` is called.

    Args:
        noise: where it keeps noise scans; by default in memory.
    """

    def __init__(
        self, configs: ClientConfigs, options: ServerOptions, noise: NoiseStore | None = None
    ) -> None:
        self._configs, self._options = configs, options
        self._places, self._noise = Places(options.max_clients), noise or NoiseStore()
        self.budget = Budget(options.memory or 0)
        self._threads: list[threading.Thread] = []
        if options.record is not None:
            prepare_folder(options.record)
        self._listener = _listen(options.host, options.port)
        self.address: Address = self._listener.getsockname()[:2]

    def stop(self) -> None:
        """Take no new scan, and let `serve` return after the running ones. Safe in a signal."""
        self._places.closed = True

    def serve(self, run: Runner = Pipeline.run) -> None:
        """Serve until `stop` is called."""
        # Only now is the program loaded, whose size counts against a limit on addresses.
        self.budget.total = self.budget.total or default_budget()
        kept = self._noise.folder.path if self._noise.folder else "memory"
        log.info("scans share %s; noise is kept in %s", in_words(self.budget.total), kept)
        shared = Shared(self._options, self._configs, self._places, self.budget, self._noise, run)
        numbers = itertools.count(1)
        with self._listener:
            while not self._places.closed:
                try:
                    self._welcome(self._listener.accept()[0], next(numbers), shared)
                except TimeoutError:
                    pass
                except (OSError, RuntimeError) as error:  # Out of descriptors or threads.
                    log.error("cannot take a connection: %s", error)
                    time.sleep(TICK)
        log.info("stopping after %d running scans", self._places.taken)
        self._places.wait_until_free()
        deadline = time.monotonic() + 2  # For their close messages; idle connections are dropped.
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _welcome(self, connection: socket.socket, number: int, shared: Shared) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= self._options.max_clients + SPARE_CONNECTIONS:
            Session(connection, number, shared).turn_away()
            return

        def attend() -> None:
            Session(connection, number, shared).attend()
            # A session and the tracebacks of a failed scan hold their buffers in cycles, and
            # Python's own full collections are too rare for objects so large.
            gc.collect()

        thread = threading.Thread(target=attend, daemon=True)
        thread.start()
        self._threads.append(thread)


def _listen(host: str, port: int) -> socket.socket:
    try:
        # Both reference clients connect over IPv4 only, so that is what a name should mean.
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(
            (host or "127.0.0.1", port), family=family, dualstack_ipv6=both
        )
    except (OSError, UnicodeError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (")[0].lower()
        raise ConfigError(
            f"cannot listen on {host}:{port} ({reason}); choose another --port or --host"
        ) from None
    listener.settimeout(TICK)
    return listener
