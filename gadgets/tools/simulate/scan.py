"""A simulated scan: its header, its lines and the images that it should give."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from gadgets.files.writing.staging import check_room
from gadgets.mrd.hdf5 import ImageWriter, read_images, write_scan
from gadgets.mrd.header import Header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition, Image
from gadgets.tools.simulate import objects
from gadgets.tools.simulate.scanner import NOISE_BANDWIDTH, Scanner
from gadgets.tools.simulate.settings import Protocol

_TRUTH = "ground_truth"
_TICKS_A_LINE = 2  # of 2.5 ms


@dataclass(frozen=True)
class Scan:
    """Lines and truth are made on demand, and are the same each time.

    Attributes:
        room: bytes that are enough for its file, even if every line were measured.
    """

    header: Header
    make_lines: Callable[[], Iterable[Acquisition]]
    make_truth: Callable[[], Iterable[Image]]
    room: int
    group: str = "dataset"

    def acquisitions(self) -> Iterator[Acquisition]:
        """The lines in the order of acquisition."""
        for number, line in enumerate(self.make_lines()):
            line.header["scan_counter"] = number
            line.header["acquisition_time_stamp"] = number * _TICKS_A_LINE
            yield line

    @cached_property
    def truth(self) -> list[Image]:
        """The float32 magnitude images, with the geometry and counters that they should have."""
        return list(self.make_truth())

    def write(self, path: str | Path) -> int:
        """Write an MRD file with the truth beside the lines. Returns the number of lines."""
        check_room(Path(path), self.room)
        count = write_scan(path, self.header, self.acquisitions(), group=self.group)
        with ImageWriter(path, group=self.group, prefix=_TRUTH, append=True) as writer:
            for image in self.make_truth():
                writer.write(image)
        return count


def read_truth(path: str | Path) -> list[Image]:
    """The ground truth in a simulated file; empty for any other scan."""
    return read_images(path, prefix=_TRUTH)


def plain_scan(
    protocol: Protocol, resize: Callable[[int, int], tuple[int, int]], kind: type[Scanner] = Scanner
) -> Scan:
    """The protocol's scan in a tidy order. `resize` may change its size."""
    stack = None if protocol.source == "phantom" else objects.load(protocol.source)
    own = (192, 192) if stack is None else [min(1024, max(8, side)) for side in stack.shape[1:]]
    size = resize(*(protocol.size or own))
    scanners = [kind(protocol, size, stack)]
    if protocol.second_space:
        smaller = (max(8, size[0] * 3 // 4), max(8, size[1] * 2 // 3))
        scanners.append(kind(protocol, smaller, stack, space=1))
    encodings = [scanner.encoding() for scanner in scanners]
    if protocol.reference_space:
        encodings.append(replace(encodings[0], acceleration=(1, 1), calibration_mode=""))
    header = Header(
        tuple(encodings),
        noise_bandwidth=NOISE_BANDWIDTH,
        coil_names=tuple(f"Loop{number}" for number in range(protocol.coils)),
        subject={"patientName": "Phantom", "patientID": "simulated"},
        measurement={
            "measurementID": f"simulated_{protocol.seed}",
            "patientPosition": "HFS",
            "protocolName": "Simulation",
        },
        system={
            "systemVendor": "SIEMENS" if protocol.siemens else "csmri",
            "receiverChannels": str(protocol.coils),
        },
        sequence={"TR": ("5",), "TE": tuple(f"{2 + n}" for n in range(protocol.contrasts))},
    )

    def lines() -> Iterator[Acquisition]:
        yield from scanners[0].noise_lines()
        for counters in scanners[0].images():
            for scanner in scanners:
                yield from scanner.lines(counters)

    def truth() -> Iterator[Image]:
        for scanner in scanners:
            for index, counters in enumerate(scanner.images(), 1):
                yield scanner.truth(counters, index)

    room = (1 << 20) + 16384 * protocol.coils + sum(scanner.room() for scanner in scanners)
    return Scan(with_xml(header), lines, truth, room)
