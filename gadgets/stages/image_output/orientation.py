"""Which way round the pixels must be to agree with the scan's direction vectors."""

from enum import Enum
from typing import Any

from torch import Tensor

from gadgets.errors import ConfigError
from gadgets.mrd.header import Header
from gadgets.mrd.meta import ORIENTATION, is_siemens
from gadgets.stream.properties import Property


class Orientation(Enum):
    """The axes of `[z, y, x]` that run against a plain inverse FFT."""

    PLAIN = ()
    TURNED_IN_PLANE = (1, 2)
    TURNED_IN_3D = (0, 1, 2)

    def apply(self, pixels: Tensor) -> Tensor:
        """Mirror about the pixel n // 2, which `position` names. Values keep their phase."""
        if not self.value:
            return pixels
        shifts = [1 - pixels.shape[axis] % 2 for axis in self.value]
        return pixels.flip(self.value).roll(shifts, self.value)


class AutoOrSwitch(Property[str]):
    """The text `auto`, or a boolean in any spelling that a boolean property takes."""

    def parse(self, given: object) -> Any:
        switch = Property(False, self.help)
        switch.name = self.name
        try:
            return switch.parse(given)
        except ConfigError:
            return super().parse(given)


def choose_orientation(
    rotate_180: bool | str, header: Header, *, volume: bool, in_gadgetron: bool
) -> Orientation:
    """Siemens' directions assume a forward FFT, which mirrors every encoded axis against ours.

    The rest of a Gadgetron chain expects Gadgetron's own plain transform. A header asks for that
    too, by a user parameter, where its lines have no true directions.
    """
    if isinstance(rotate_180, bool):
        return Orientation.TURNED_IN_PLANE if rotate_180 else Orientation.PLAIN
    if in_gadgetron or header.user_parameters.get(ORIENTATION) == "plain" or not is_siemens(header):
        return Orientation.PLAIN
    return Orientation.TURNED_IN_3D if volume else Orientation.TURNED_IN_PLANE
