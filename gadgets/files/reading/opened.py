"""An open scan, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from gadgets.mrd import wire
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition, Image
from gadgets.mrd.parameters import Choice


@dataclass
class Scan:
    """An open scan.

    Attributes:
        messages: its acquisitions, and a stream's waveforms, read as they are asked for.
        fraction: how much has been read, from 0 to 1; None for a pipe or a socket.
        config, parameters: what a stream asks for.
    """

    header: Header
    messages: Iterator[Acquisition | wire.Opaque]
    fraction: Callable[[], float | None] = lambda: None
    config: Choice | None = None
    parameters: dict[str, object] = field(default_factory=dict)
    transposed: bool = False

    def upright(self, image: Image) -> Image:
        """An image of this scan with the axes of the file's own arrays, where they differ."""
        if not self.transposed:
            return image
        header = image.header.copy()
        for name in ("matrix_size", "field_of_view"):
            header[name] = header[name][[1, 0, 2]]
        return Image(header, image.data.swapaxes(-1, -2).copy(), image.meta)
