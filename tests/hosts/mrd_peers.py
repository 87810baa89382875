"""A small gadget, a server in a thread and a raw client, for tests of the protocol."""

import contextlib
import io
import socket
import threading
import time
from typing import ClassVar

import numpy as np

from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.server import Server
from gadgets.mrd import wire
from gadgets.mrd.header import Encoding, Header, Space
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_HEADER, Acquisition, Image
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property
from gadgets.stream.registry import register
from gadgets.stream.remote import ClientConfigs

POISON, ENDLESS = 13, 99


class LinePictureGadget(Gadget):
    """Makes an image of every line, fails on a poisoned one, and never finishes an endless one."""

    computing: ClassVar[set] = set()
    handles = (Acquisition,)
    pixel_gain = Property(1, "Multiplies the pixels.")
    rows = Property(1, "How often each channel is repeated.")

    def process(self, line):
        if line.data[0, 0] == ENDLESS:
            self._compute_until_cancelled()
            return
        if line.data[0, 0] == POISON:
            raise ZeroDivisionError("poisoned line")
        pixels = np.repeat(line.data.real * self.pixel_gain, self.rows, axis=0)
        meta = {"peer": [f"<{self.context.peer}>"]}
        yield Image(np.zeros(1, IMAGE_HEADER)[0], pixels[None, None], meta)

    def _compute_until_cancelled(self):
        self.computing.add(self)
        while not self.context.cancelled():
            time.sleep(0.01)
        self.computing.remove(self)


CHAIN = b"""<configuration><version>2</version><stream>
<gadget><classname>LinePictureGadget</classname></gadget></stream></configuration>"""


def header(side=4, **fields):
    space = Space((1, side, side), (1.0, 4.0, 4.0))
    return wire.HeaderText(with_xml(Header((Encoding(space, space),), **fields)).raw)


def line(*channels, flags=0, samples=4):
    """A line with one constant value a channel."""
    record = np.zeros(1, ACQUISITION_HEADER)[0]
    record["flags"], record["active_channels"] = flags, len(channels)
    record["number_of_samples"] = samples
    return Acquisition(record, np.outer(channels, np.ones(samples)).astype(np.complex64))


def scan(*values):
    return [wire.ConfigName("default.xml"), header(), *map(line, values)]


def encoded(*messages):
    return b"".join(each if isinstance(each, bytes) else wire.encode(each) for each in messages)


def values(replies):
    """The first column of each image."""
    return [each.data[0, 0, :, 0].tolist() for each in replies if isinstance(each, Image)]


def error(replies):
    """The one error text, which must come last."""
    texts = [each for each in replies if isinstance(each, wire.Text) and "ERROR" in each.text]
    assert texts == replies[-1:] != []
    return texts[0].text


def texts(replies):
    return "".join(getattr(reply, "text", "") for reply in replies)


def is_probe(message):
    """The empty text or waveform by which a server finds out whether we are still there."""
    waveform = isinstance(message, wire.Opaque) and message.body == bytes(40)
    return waveform or (isinstance(message, wire.Text) and not message.text)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Client(contextlib.closing):
    """Sends any bytes, and hangs up only when told to."""

    def __init__(self, link):
        self.socket = link if isinstance(link, socket.socket) else socket.create_connection(link)
        self.socket.settimeout(60)
        self.stream = self.socket.makefile("rb")
        super().__init__(self)

    def send(self, *messages):
        self.socket.sendall(encoded(*messages))
        return self

    def next(self):
        while is_probe(message := wire.read_message(self.stream)):
            pass
        return message

    def rest(self):
        """What comes before the close, which must be there and be the last."""
        rest = io.BytesIO(self.stream.read())
        replies = [each for each in wire.read_messages(rest) if not is_probe(each)]
        assert rest.read() == b""
        return replies

    def close(self):
        self.stream.close()
        self.socket.close()


def replies_to(address, *messages):
    """Send everything and a close before reading anything."""
    with Client(address) as client:
        return client.send(*messages, wire.Close()).rest()


def serving(folder, noise=None, aliases=(), **options):
    """A server whose `default` is the small chain, and that also offers it as `lines`."""
    register(LinePictureGadget)
    (folder / "lines.xml").write_bytes(CHAIN)
    configs = ClientConfigs([folder], default="lines", aliases=aliases)
    return running(Server(configs, ServerOptions(port=0, **options), noise))


@contextlib.contextmanager
def running(server):
    """The server at work in a thread."""
    thread = threading.Thread(target=server.serve, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.stop()
        thread.join(60)
        assert not thread.is_alive()
