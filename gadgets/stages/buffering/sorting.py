"""Where does this line go? To an image, to its calibration data, to both, or nowhere."""

import struct
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.layout import Layout
from gadgets.stages.buffering.lines import Key, Line, Tag

#: Makes the layout of an encoding space, given the header, its number and its first line.
OpenLayout = Callable[[Header, int, Acquisition], Layout]

# Flags; measurement; discards, centre sample and encoding space; position, directions and table;
# the nine counters; the user's. One call reads them many times faster than the record's own fields.
_FIELDS = struct.Struct("<2xQ4s154x4H6x60s9H16s")


class Sorted(NamedTuple):
    """A line that is wanted, and what for."""

    line: Line
    layout: Layout
    imaging: bool
    calibrating: bool


def tag_of(message: Acquisition, siemens: bool = False) -> Tag:
    """What the header of an acquisition says of where it belongs."""
    fields = _FIELDS.unpack_from(message.header.tobytes())
    bits, measurement, before, after, centre, space, place, y, z, average = fields[:10]
    slice_, contrast, phase, repetition, set_, segment, users = fields[10:]
    key = Key(repetition, set_, phase, contrast, slice_, space)
    if siemens:  # Its user counters 5 and 6 hold the centre of k-space.
        users = users[:10] + users[14:]
    window = (before, after, centre)
    return Tag(key, bits, (z, y), average, segment, window, measurement + place + users)


class Sorter:
    """Reads the lines that hold image or calibration data, and counts the others.

    Attributes:
        dropped: how many lines of each kind were no such data.
    """

    def __init__(
        self, header: Header | None, open_layout: OpenLayout, keep_surface_coil_lines: bool = False
    ) -> None:
        self.header, self._open_layout = header, open_layout
        self._unwanted = dict(flags.NOT_IMAGE_DATA)
        if not keep_surface_coil_lines:
            self._unwanted["surface_coil_correction"] = flags.SURFACE_COIL_CORRECTION
        self._any_unwanted = sum(self._unwanted.values())
        self._layouts: dict[int, Layout] = {}  # by encoding space, as is `_coils`
        self._coils: dict[int, int] = {}
        self.dropped: Counter[str] = Counter()

    def sort(self, message: Acquisition, tag: Tag) -> Sorted | str:
        """The line and its uses, or the kind under which it is dropped."""
        bits, space = tag.flags, tag.key.space
        if bits & self._any_unwanted or not message.data.size:
            kind = next((name for name, mask in self._unwanted.items() if bits & mask), "empty")
            self.dropped[kind] += 1
            return kind
        layout = self._layouts.get(space) or self._open(space, message)
        line, grid = layout.read(message, tag), layout.grid
        role = bits & flags.ANY_CALIBRATION if grid else 0
        imaging = role != flags.CALIBRATION
        if imaging or (grid and grid.encoding.calibration_mode == "embedded"):
            self._check_channels(space, len(line.samples))
        return Sorted(line, layout, imaging, bool(role))

    def _open(self, space: int, first: Acquisition) -> Layout:
        if self.header is None:
            raise InputError("acquisitions came without an MRD header; send the header first")
        if space >= len(self.header.encodings):
            raise InputError(
                f"a line belongs to encoding space {space}, but the header describes "
                f"{len(self.header.encodings)}; add its <encoding>"
            )
        if self.header.encodings[space].multiband:
            raise InputError(
                "the scan is multiband (simultaneous multi-slice), which is not supported; give a "
                "scan that excites one slice at a time"
            )
        self._layouts[space] = self._open_layout(self.header, space, first)
        return self._layouts[space]

    def _check_channels(self, space: int, coils: int) -> None:
        if (expected := self._coils.setdefault(space, coils)) != coils:
            raise InputError(
                f"the channel count changes from {expected} to {coils} within the scan; "
                "send lines of one coil configuration"
            )
