"""Images in HDF5: a group a series, with its headers, attributes and pixels."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.hdf5.common import (
    DAMAGE,
    TEXT,
    OpenFile,
    append_rows,
    by_name,
    damaged,
    groups,
    header_bytes,
    open_file,
    write_header,
)
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import (
    IMAGE_HEADER,
    Image,
)
from gadgets.mrd.meta import decode_meta, encode_meta


class ImageWriter(OpenFile):
    """Writes each image to `<group>/<prefix>_<series>` as it comes; a new file unless `append`."""

    def __init__(
        self,
        path: str | Path,
        header: Header | None = None,
        group: str = "dataset",
        *,
        prefix: str = "image",
        append: bool = False,
    ) -> None:
        self._file = h5py.File(path, "r+" if append else "w")
        self._group, self._prefix = self._file.require_group(group), prefix
        if header is not None:
            write_header(self._group, header)

    def write(self, image: Image) -> None:
        """Append one image. A series has one shape and one pixel type."""
        pixels = np.ascontiguousarray(image.data)
        if pixels.dtype.kind == "c":
            pixels = pixels.view([("real", pixels.real.dtype), ("imag", pixels.real.dtype)])
        name = f"{self._prefix}_{image.header['image_series_index']}"
        if name not in self._group:
            series = self._group.create_group(name)
            series.create_dataset("header", (0,), IMAGE_HEADER, maxshape=(None,), chunks=(16,))
            series.create_dataset("attributes", (0,), TEXT, maxshape=(None,), chunks=(16,))
            shape = pixels.shape
            series.create_dataset(
                "data", (0, *shape), pixels.dtype, maxshape=(None, *shape), chunks=(1, *shape)
            )
        series = self._group[name]
        stored = series["data"]
        if (stored.shape[1:], stored.dtype) != (pixels.shape, pixels.dtype):
            raise InputError(
                f"{name} would mix {stored.dtype} {stored.shape[1:]} with {pixels.dtype} "
                f"{pixels.shape}, which an MRD file cannot hold; give each a series of its own"
            )
        attributes = encode_meta(image.meta)
        heads = np.array([image.header], IMAGE_HEADER)
        heads["attribute_string_len"] = len(attributes)
        append_rows(series["header"], heads)
        append_rows(series["attributes"], np.array([attributes], TEXT))
        append_rows(stored, pixels[None])


class ImageReader(OpenFile):
    """The images of a file or of one of its groups, read one at a time, series after series.

    Attributes:
        groups: those that hold the series. Clients add one for each run.
        header: that of the first of them, if it has one.
    """

    def __init__(
        self, path: str | Path, group: str | None = None, *, prefix: str = "image"
    ) -> None:
        self.path = Path(path)
        self._file = open_file(self.path)
        try:
            if group is not None and not isinstance(self._file.get(group), h5py.Group):
                names = list(self._file)[:12]
                raise InputError(f"{path} has no group {group!r}; choose from {names}")
            found = [
                series
                for name, series in groups(self._file[group or "."])
                if name.rpartition("/")[2].startswith(prefix) and "header" in series
            ]
            self._series = sorted(
                (series for series in found if len(series["header"])),
                key=lambda series: int(series["header"][0]["image_series_index"]),
            )
            self.groups = sorted({series.parent.name.lstrip("/") for series in self._series})
            home = self._series[0].parent if self._series else {}
            self.header = parse_header(header_bytes(home)) if "xml" in home else None
        except DAMAGE as error:
            self.close()
            raise error if isinstance(error, InputError) else damaged(self.path) from None

    def __iter__(self) -> Iterator[Image]:
        try:
            for series in self._series:
                heads, data = by_name(series["header"][:], IMAGE_HEADER), series["data"]
                for index, text in enumerate(series["attributes"][:]):
                    pixels = data[index]
                    if pixels.dtype.names:
                        pixels = pixels["real"] + 1j * pixels["imag"]
                    yield Image(heads[index], pixels, decode_meta(text))
        except DAMAGE:
            raise damaged(self.path) from None


def read_images(
    path: str | Path, group: str | None = None, *, prefix: str = "image"
) -> list[Image]:
    """The images of a file, or of one of its groups, by series and then as they were written."""
    with ImageReader(path, group, prefix=prefix) as reader:
        return sorted(reader, key=lambda image: image.header["image_series_index"])
