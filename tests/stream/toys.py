"""Small gadgets that need no torch, and ways to chain and install them."""

import os
import socket
import time
from pathlib import Path

import numpy as np

from gadgets import Acquisition, CsmriError, Gadget, Image, Property
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_HEADER
from gadgets.stream.registry import ENTRY_POINT_GROUP, register

PATIENCE = 60


@register
class ScaleGadget(Gadget):
    """Multiplies integers."""

    handles = (int,)
    factor = Property(1, "The factor.", minimum=0, maximum=100)
    enabled = Property(True, "Whether to multiply.")
    label = Property("", "Free text.")
    table = Property("small", "A file.", local=True, remote_choices=("small", "large"))

    def process(self, number):
        yield number * self.factor if self.enabled else number


@register
class PaintGadget(Gadget):
    """Makes an image of each integer."""

    handles = (int,)
    stateless = True
    fail_at = Property(-1, "The integer to refuse.")
    stall_at = Property(-1, "The integer at which the first process to meet it stalls.")
    marker = Property("", "Where that process writes its id.", local=True)

    def process(self, number):
        if number == self.fail_at:
            raise CsmriError(f"cannot paint {number}")
        if number == self.stall_at and not Path(self.marker).exists():
            Path(self.marker).write_text(str(os.getpid()))
            eventually(self.context.cancelled)
            Path(self.marker).write_text("cancelled")
        self.context.emit("buffer_complete", slice=number)
        self.context.emit("iteration", slice=number, iteration=1, energy=np.nan, accepted=True)
        header = np.zeros((), IMAGE_HEADER)[()]
        header["slice"], header["image_index"] = number, number + 1
        header["data_type"], header["matrix_size"], header["channels"] = 5, (64, 64, 1), 1
        meta = {"CSMRI_Accepted": ["1", "0", "1"], "process": [str(os.getpid())]}
        yield Image(header, np.full((1, 1, 64, 64), number, np.float32), meta)


def chain_xml(*gadgets):
    """A config of `<gadget>` elements, each given as its class name or its whole content."""
    contents = (each if "<" in each else f"<classname>{each}</classname>" for each in gadgets)
    stream = "".join(f"<gadget>{content}</gadget>" for content in contents)
    return f"<configuration><version>2</version><stream>{stream}</stream></configuration>"


def scale(name="", **properties):
    """The content of a ScaleGadget's element."""
    listed = "".join(f'<property name="{k}" value="{v}"/>' for k, v in properties.items())
    return f"<name>{name}</name><classname>ScaleGadget</classname>{listed}"


def acquisition(number=0, coils=2, samples=16):
    header = np.zeros((), ACQUISITION_HEADER)[()]
    header["scan_counter"] = number
    header["number_of_samples"], header["active_channels"] = samples, coils
    return Acquisition(header, np.full((coils, samples), number, np.complex64))


def declare_package(folder, name, entry_points):
    """What pip leaves behind for a package with gadgets; `folder` then goes on the path."""
    metadata = folder / f"{name.replace('-', '_')}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = [f"[{ENTRY_POINT_GROUP}]", *(f"{k} = {v}" for k, v in entry_points.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines) + "\n")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


def settled(count):
    """The value of a rising count once it stands still."""
    seen = None
    while seen != (seen := eventually(count)):
        time.sleep(0.15)
    return seen
