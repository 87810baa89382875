"""Estimates what a scan needs, from its header and its lines, before the chain allocates it.

The factors are measured peaks of the shipped gadgets on a CPU, rounded up;
`python -m benchmarks.budget` compares them with the truth.
"""

import math
import struct
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from gadgets.hosts.server.memory.budget import Claim
from gadgets.hosts.server.memory.temporal import series_bytes
from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Header
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stages.temporal.properties import coupled_in
from gadgets.stream.pipeline import Pipeline

_SAMPLE_BYTES = 8
_LINE_OVERHEAD = 1024
#: Queues of lines and the socket's buffer, at their usual fill.
_CONNECTION_BYTES = 16 << 20
#: What the queues between the gadgets take, however many images there are.
_QUEUE_BYTES = 160 << 20
#: Copies of an image's compressed coils while it is calibrated and solved, with two sets of maps.
_SLICE_COPIES, _VOLUME_COPIES = 24, 7
#: The network's bytes for each pixel of a plane, and the images' for each of a volume.
_PLANE_PIXEL_BYTES, _VOLUME_PIXEL_BYTES = 900, 64
#: Off the grid: how much larger the solver's arrays are, and the copies of the samples.
_CURVED_GROWTH, _CURVED_COPIES = 2, 4
_OUTPUT_PIXEL_BYTES = 48
#: A volume's small planes are solved in batches of this size.
_BATCH_BYTES = 64 << 20
# Flags, encoding space, and the counters that tell images apart.
_FIELDS = struct.Struct("<2xQ164xH72x5H")


def _cores() -> int:
    from gadgets.compute.cores import CORE_COUNT  # Late, so that the port opens before torch loads.

    return CORE_COUNT


def _under_way() -> int:
    """The images that the gadgets and their queues hold at a time."""
    return 2 * _cores() + 6


def _count(encoding: Encoding, *counters: str) -> int:
    limits = [encoding.limits[name] for name in counters if name in encoding.limits]
    return math.prod(max(1, limit.maximum - limit.minimum + 1) for limit in limits)


def _virtual_coils(pipeline: Pipeline, coils: int) -> int:
    for node in pipeline.nodes:
        if node.classname == "CoilCompressionGadget":
            coils = min(coils, node.build().settings()["coils"] or coils)
    return coils


def _grid(encoding: Encoding) -> tuple[int, int, int]:
    """The (z, y, x) on which an image is solved."""
    depth, height, width = encoding.encoded.matrix
    partitions = encoding.limits.get("kspace_encode_step_2")
    if partitions and partitions.minimum == partitions.maximum and _count(encoding, "slice") > 1:
        depth = 1  # Some converters give the number of 2D slices as z.
    if encoding.trajectory != "cartesian":
        _, height, width = encoding.recon.matrix
        return depth, height, _CURVED_GROWTH * width
    # Readout oversampling is removed only from whole lines, so little credit is taken for it.
    kept = encoding.recon.field_of_view[2] / encoding.encoded.field_of_view[2]
    return depth, height, math.ceil(width * min(1.0, max(0.5, kept)))


def working_bytes(encoding: Encoding, coils: int, virtual: int, images: int) -> int:
    """The peak of buffering, calibrating and solving `images` of an encoding space."""
    depth, height, width = _grid(encoding)
    pixels = depth * height * width
    whole, compressed = (_SAMPLE_BYTES * count * pixels for count in (coils, virtual))
    plane = _SLICE_COPIES * compressed + _PLANE_PIXEL_BYTES * pixels
    if depth > 1:
        plane //= width if encoding.trajectory == "cartesian" else depth
        solving = _VOLUME_COPIES * compressed + _VOLUME_PIXEL_BYTES * pixels
        solving += _cores() * max(plane, _BATCH_BYTES)
    else:
        solving = min(images, _cores()) * plane
    each = whole + 2 * compressed
    most = _under_way()
    waiting = min((min(images, most) - 1) * each, _QUEUE_BYTES + (most - 4) * each)
    output = _OUTPUT_PIXEL_BYTES * math.prod(encoding.recon.matrix[depth == 1 :])
    return whole + solving + waiting + output


def announced_bytes(encoding: Encoding, line_bytes: int) -> int:
    """The lines of one repetition, all of which are held if its images are interleaved."""
    lines = math.prod(encoding.encoded.matrix[:2]) // math.prod(encoding.acceleration)
    return lines * line_bytes * _count(encoding, "slice", "contrast", "phase", "set", "average")


class Demand:
    """Keeps a scan's claim ahead of what its lines will make the chain allocate."""

    def __init__(self, claim: Claim, header: Header, pipeline: Pipeline) -> None:
        self._claim, self._encodings, self._pipeline = claim, header.encodings, pipeline
        self._lock = threading.Lock()
        self._unfinished: dict[tuple[int, ...], int] = {}  # Bytes of lines, by image.
        self._lines = self._images = 0
        self._coils: dict[int, int] = {}  # By encoding space.
        self._working = 0
        #: What the claim holds already is for a large message, such as a bucket.
        self._base = _CONNECTION_BYTES + claim.held

    @property
    def needed(self) -> int:
        """The estimate as of the latest line, in bytes."""
        return self._base + self._working + self._lines

    def admitted(self, messages: Iterable[object]) -> Iterator[object]:
        """The messages, each held back until there is memory for what comes of it."""
        for message in messages:
            if isinstance(message, Acquisition):
                self._admit(message)
            yield message

    def listen(self, kind: str, fields: dict[str, Any]) -> None:
        """Take the scan's events, which tell whose lines are no longer held."""
        if kind in ("buffer_complete", "image"):
            with self._lock:
                image = tuple(fields.get(name, 0) for name in IMAGE_COUNTERS)
                self._lines -= self._unfinished.pop(image, 0)

    def _admit(self, line: Acquisition) -> None:
        bits, space, *counters = _FIELDS.unpack_from(line.header.tobytes())
        if bits & flags.ANY_NOT_IMAGE_DATA or space >= len(self._encodings):
            return
        image, size = tuple(counters), line.data.nbytes + _LINE_OVERHEAD
        if self._encodings[space].trajectory != "cartesian":
            size *= _CURVED_COPIES
        with self._lock:
            fresh = image not in self._unfinished
            self._unfinished[image] = self._unfinished.get(image, 0) + size
            self._lines += size
        self._images += fresh
        likely = self._lines // 4
        wider = len(line.data) > self._coils.get(space, 0)
        if wider:
            self._coils[space] = len(line.data)
            likely += announced_bytes(self._encodings[space], size)
        if wider or (fresh and self._images <= _under_way()):
            self._working = max(map(self._working_bytes, self._coils), default=0)
        if self.needed > self._claim.held:
            matrix = " x ".join(map(str, self._encodings[space].encoded.matrix[::-1]))
            what = f"the scan (matrix {matrix}, {len(line.data)} channels)"
            self._claim.grow(self.needed, likely, what=what)

    def _working_bytes(self, space: int) -> int:
        encoding, coils = self._encodings[space], self._coils[space]
        images = max(self._images, _count(encoding, *IMAGE_COUNTERS))
        virtual, (depth, height, width) = _virtual_coils(self._pipeline, coils), _grid(encoding)
        needed = working_bytes(encoding, coils, virtual, images)
        if depth == 1 and (counter := coupled_in(self._pipeline.nodes)):
            frames = _count(encoding, counter) if counter in encoding.limits else None
            needed += series_bytes(
                counter, frames, images, height * width, coils, virtual, _cores()
            )
        return needed
