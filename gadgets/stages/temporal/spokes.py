"""Cuts a stream of spokes into frames."""

from collections import Counter
from dataclasses import replace

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Header, Limit
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.curved.layout import is_curved

_ENDS = flags.FIRST_IN_SLICE | flags.LAST_IN_SLICE | flags.LAST_IN_REPETITION
_APART = ("slice", "contrast", "phase", "set")
_MOST_FRAMES = 1 << 16


class SpokeCutter:
    """Numbers each `spokes` readouts of a slice, in the order of arrival, as one repetition.

    Attributes:
        header: the scan's, without the limits that no longer hold.
    """

    def __init__(self, spokes: int, header: Header) -> None:
        self._spokes, self._given = spokes, header
        self._counts: Counter[tuple[int, ...]] = Counter()
        encodings = []
        for encoding in header.encodings:
            limits = {name: encoding.limits[name] for name in _APART if name in encoding.limits}
            for name in ("kspace_encode_step_1", "kspace_encode_step_2"):
                limits |= {name: encoding.limits[name]} if name in encoding.limits else {}
            encodings.append(replace(encoding, limits=limits))
        self.header = replace(header, encodings=tuple(encodings))

    def cut(self, line: Acquisition) -> Acquisition:
        """`line` with its frame's number, and marked if it is that frame's last."""
        bits, space = int(line.header["flags"]), int(line.header["encoding_space_ref"])
        calibrating = bits & flags.ANY_CALIBRATION == flags.CALIBRATION
        if bits & flags.ANY_NOT_IMAGE_DATA or calibrating or space >= len(self._given.encodings):
            return replace(line, ends_image=False)
        counters = line.header["idx"]
        stream = (space, *(int(counters[name]) for name in _APART))
        frame, place = divmod(self._counts[stream], self._spokes)
        partitions = self._given.encodings[space].limits.get("kspace_encode_step_2", Limit(0, 0))
        flat = partitions.minimum == partitions.maximum
        if not self._counts[stream] and not (flat and is_curved(self._given, space, line)):
            raise InputError(
                "spokes_per_frame cuts only 2D radial and spiral scans; set it to 0 for this one"
            )
        if frame >= _MOST_FRAMES:
            raise InputError(f"the scan has over {_MOST_FRAMES} frames; raise spokes_per_frame")
        self._counts[stream] += 1
        header = line.header.copy()
        header["flags"] = bits & ~_ENDS
        header["idx"]["repetition"] = frame
        header["idx"]["average"] = header["idx"]["segment"] = 0
        return replace(line, header=header, ends_image=place == self._spokes - 1)
