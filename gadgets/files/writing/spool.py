"""Finished images wait on disk, since one scale and one order need a whole series to be known."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from gadgets.mrd import wire
from gadgets.mrd.geometry import header_as_shown
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image


class Spool:
    """An MRD stream file that is written once and then read in any order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("w+b", buffering=0)
        self._end = 0
        #: The offset, series and channels of each image.
        self._entries: list[tuple[int, int, int]] = []

    def begin(self, header: Header) -> None:
        """Write the scan's header."""
        self._append(wire.HeaderText(header.raw))

    def write(self, image: Image) -> None:
        """Add an image. One that is cut short by an error or a signal does not count."""
        start = self._append(image)
        self._entries.append((start, int(image.header["image_series_index"]), len(image.data)))

    def check(self) -> None:
        """A file has no reader to lose."""

    def finish(self) -> None:
        """Make the file a whole stream."""
        self._file.truncate(self._end)
        self._append(wire.Close())

    def close(self) -> None:
        """Close the file."""
        with suppress(OSError):
            self._file.close()

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Image]:
        return (self.read(offset) for offset, _, _ in self._entries)

    def read(self, offset: int) -> Image:
        """The image that starts at this byte."""
        self._file.seek(offset)
        return cast(Image, wire.read_message(self._file))

    def series(self) -> dict[int, Sequence[Image]]:
        """Each series by its number, lowest first. Every channel is an image of its own."""
        places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for offset, number, channels in self._entries:
            places[number] += [(offset, channel) for channel in range(channels)]
        return {number: _Series(self, places[number]) for number in sorted(places)}

    def _append(self, message: wire.Message) -> int:
        start, rest = self._file.seek(self._end), memoryview(wire.encode(message))
        while rest:
            rest = rest[self._file.write(rest) :]
        self._end = self._file.tell()
        return start


class _Series(Sequence[Image]):
    def __init__(self, spool: Spool, places: list[tuple[int, int]]) -> None:
        self._spool, self._places = spool, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        offset, channel = self._places[index]
        image = self._spool.read(offset)
        return Image(header_as_shown(image), image.data[channel : channel + 1], image.meta)
