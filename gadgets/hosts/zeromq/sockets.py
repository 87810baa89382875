"""ZeroMQ endpoints and sockets, with CURVE security as an option."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from gadgets.errors import CsmriError

_TCP = re.compile(r"(?:tcp://)?(?:([^/]*):)?([0-9]{1,5})")
_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")  # Z85
_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class EndpointError(CsmriError):
    """A ZeroMQ endpoint that cannot be used, or whose peer failed."""


def full_endpoint(text: str) -> str:
    """`5555` and `host:5555` in ZeroMQ's spelling. No host means loopback."""
    if text.startswith("ipc://") and text != "ipc://":
        return text
    found = _TCP.fullmatch(text.strip())
    if not found or not 0 < int(found[2]) < 1 << 16:
        raise EndpointError(f"{text!r} is no endpoint; give PORT, tcp://HOST:PORT or ipc://PATH")
    host = "127.0.0.1" if found[1] in (None, "", "localhost") else found[1]
    return f"tcp://{host}:{found[2]}"


class Peers:
    """Who has come to a socket and gone, from its monitor. Call `update` before reading."""

    def __init__(self, socket: zmq.Socket) -> None:
        events = _OPENED | _REFUSED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._socket = socket
        self._monitor = socket.get_monitor_socket(events)
        self.met = self.connected = self.refused = 0

    def update(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self.met += event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.refused += bool(event & _REFUSED)
            self.connected += bool(event & _OPENED) - (event == zmq.EVENT_DISCONNECTED)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)


@contextmanager
def new_socket(
    kind: int, options: Mapping[int, int], *, bind: bool, curve: Path | None
) -> Iterator[zmq.Socket]:
    """A socket that is not yet attached. Leaving waits for unsent frames as its linger says.

    Args:
        bind: whether it will bind. With CURVE, the side that binds is the server.
        curve: a folder with `server.key_secret` and its clients' `*.key` files for a server, or
            with `server.key` and `client.key_secret` for a client.
    """
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.term)
        if curve is not None and bind:
            # It outlasts the socket, because ZeroMQ admits anyone while no authenticator runs.
            authenticator = ThreadAuthenticator(context)
            admitted = _Admitted(curve)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback(credentials_provider=admitted)
        socket = stack.enter_context(context.socket(kind))
        for option, value in {zmq.LINGER: 0, zmq.RECONNECT_IVL: 50, **options}.items():
            socket.set(option, value)
        if curve is not None:
            own = curve / ("server.key_secret" if bind else "client.key_secret")
            socket.curve_publickey, socket.curve_secretkey = _load_keys(own, secret=True)
            if bind:
                socket.curve_server = True
            else:
                socket.curve_serverkey = _load_keys(curve / "server.key")[0]
        yield socket


def attach(socket: zmq.Socket, endpoint: str, *, bind: bool) -> None:
    """Bind or connect."""
    socket.ipv6 = "[" in endpoint
    try:
        (socket.bind if bind else socket.connect)(endpoint)
    except zmq.ZMQError as error:
        verb = "listen on" if bind else "connect to"
        cause = zmq.strerror(error.errno or 0)
        raise EndpointError(f"cannot {verb} {endpoint} ({cause}); give another endpoint") from None


class _Admitted:
    """The clients whose public keys are in a folder."""

    def __init__(self, folder: Path) -> None:
        self._keys = {_load_keys(path)[0] for path in folder.glob("*.key")}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _load_keys(path: Path, *, secret: bool = False) -> tuple[bytes, bytes]:
    """A certificate's public key, and its secret key if that is asked for."""
    try:
        public, private = load_certificate(path)
    except (OSError, ValueError, IndexError):
        public = private = b""
    if not all(_KEY.fullmatch(key or b"") for key in (public, private if secret else public)):
        raise EndpointError(
            f"there is no CURVE key in {path}; make the keys with zmq.auth.create_certificates"
        )
    return public, private or b""
