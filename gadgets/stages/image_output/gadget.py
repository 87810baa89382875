"""The gadget that ends a chain."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gadgets.compute.cores import keep_to_one_core
from gadgets.errors import ConfigError, InputError
from gadgets.mrd.geometry import directions
from gadgets.mrd.header import Header, Space
from gadgets.mrd.messages import IMAGE_COUNTERS, IMAGE_HEADER, Image
from gadgets.mrd.meta import ORIENTATION, WARNING, comments
from gadgets.mrd.wire import PIXEL_TYPES
from gadgets.stages.image_output.grid import fit
from gadgets.stages.image_output.labels import standard_meta
from gadgets.stages.image_output.orientation import AutoOrSwitch, choose_orientation
from gadgets.stages.image_output.scale import Scale, Storage
from gadgets.stages.messages import ReconstructedImage
from gadgets.stream.feed import GADGETRON, OPENRECON
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property

#: Each component's `image_type`, and how it is taken from complex pixels.
_COMPONENTS = {
    "magnitude": (1, np.abs),
    "phase": (2, np.angle),
    "real": (3, np.real),
    "complex": (5, np.asarray),
}
#: The companions that are no complex image, and are kept as floats.
_MAPS = {"network_share": "real", "error_map": "magnitude"}
_DATA_TYPES = {np.dtype(dtype): number for number, dtype in PIXEL_TYPES.items()}
_FROM_LINE = (
    "measurement_uid",
    "position",
    "patient_table_position",
    "acquisition_time_stamp",
    "physiology_time_stamp",
    "user_int",
    "user_float",
)
#: What a scanner stores unless its header says otherwise.
_USUAL_BITS = 12


@dataclass
class _Series:
    scale: Scale
    index: int = 0
    images: int = 0


class ImageOutputGadget(Gadget):
    """Brings each image to the header's recon matrix and gives it its geometry, scale and meta.

    The true value is pixel × `RescaleSlope` + `RescaleIntercept`, or on the plain scale
    pixel × `CSMRI_Scale` + `CSMRI_Offset`. Nothing is clipped.
    """

    handles = (ReconstructedImage,)

    component = Property(
        "magnitude",
        "What the pixels hold. Complex pixels are always complex64.",
        choices=("magnitude", "phase", "complex"),
    )
    pixel_type = Property(
        "uint16", "The type of magnitude and phase pixels.", choices=("uint16", "float32")
    )
    rotate_180 = AutoOrSwitch(
        "auto",
        "Turn the pixels by 180° in plane and leave the directions. `auto` does so for Siemens "
        "scans, in 3D along the partitions too, except as a node of Gadgetron.",
        choices=("auto", "true", "false"),
    )
    pixel_scale = Property(
        "auto",
        "`slope` gives the scale as RescaleSlope. `plain` is for scanners and DICOM viewers: no "
        "slope, an integer window, and the scale as CSMRI_Scale. `auto` is plain for OpenRecon. "
        "`none` gives float32 with no scale or window, for a later gadget that scales.",
        choices=("auto", "slope", "plain", "none"),
    )
    stored_bits = Property(
        0,
        "The bits that integer pixels may fill, from 8. With 0, the header's BitsStored, or 12.",
        minimum=0,
        maximum=16,
    )

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        if 0 < self.stored_bits < 8:
            raise ConfigError("ImageOutput.stored_bits is under 8; give 8 to 16, or 0")
        self._series: dict[tuple[str, int, tuple[int, ...]], _Series] = {}
        self._roles = ["reconstruction", "network_share", "zero_filled", "error_map"]

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: ReconstructedImage) -> Iterator[Image]:
        header, role = self.context.header or Header(), message.role
        space = int(message.line["encoding_space_ref"])
        depth, rows, columns = message.pixels.shape
        encoded = Space((depth, rows, columns), message.field_of_view)
        turn = choose_orientation(
            self.rotate_180,
            header,
            volume=depth > 1,
            in_gadgetron=self.context.peer == GADGETRON,
        )
        pixels = message.pixels.detach().cpu()  # first, so that a full GPU cannot fail it here
        if space < len(header.encodings):
            pixels, grid = fit(pixels, encoded, header.encodings[space].recon, turn)
        else:
            pixels, grid = turn.apply(pixels), encoded
        values = pixels.resolve_conj().numpy().astype(np.complex64, copy=False)
        if not np.isfinite(values).all():
            raise InputError("the image is not finite; check the scan for samples that overflow")

        storage = self._storage(role, header)
        image_type, part = _COMPONENTS[storage.component]
        series = self._next_in_series(role, space, grid.matrix, storage, header)
        data, scale, doubt = series.scale.store(part(values))  # type: ignore[operator]
        meta = standard_meta(header, message.line, role, for_scanner=storage.plain)
        meta |= {name: list(entries) for name, entries in message.meta.items()}
        meta |= {} if self.pixel_scale == "none" else scale
        meta[ORIENTATION] = [turn.name.lower()]
        if self.context.prewhitened:
            meta["CSMRI_Units"] = ["gadgetron_whitened"]
        if doubt and role not in _MAPS:
            meta.setdefault(WARNING, []).append(doubt)
            self.context.warn(doubt)
        meta["ImageComments"] = [comments(meta)]

        head = _image_header(message.line, grid)
        head["data_type"], head["image_type"] = _DATA_TYPES[data.dtype], image_type
        head["image_series_index"], head["image_index"] = series.index, series.images
        yield Image(head, np.ascontiguousarray(data[None]), meta)

    def _storage(self, role: str, header: Header) -> Storage:
        for_openrecon = self.pixel_scale == "auto" and self.context.peer == OPENRECON
        plain = self.pixel_scale == "plain" or for_openrecon
        component = _MAPS.get(role, self.component)
        whole = (
            self.pixel_type == "uint16" and self.pixel_scale != "none" and component != "complex"
        )
        bits = self.stored_bits or header.user_parameters.get("BitsStored")
        ceiling = 2 ** (bits if isinstance(bits, int) and 8 <= bits <= 16 else _USUAL_BITS) - 1
        return Storage(component, whole and (plain or role not in _MAPS), plain, ceiling)

    def _next_in_series(
        self, role: str, space: int, shape: tuple[int, ...], storage: Storage, header: Header
    ) -> _Series:
        """Reconstructions come first, a series an encoding space; then each kind of companion."""
        if role not in self._roles:
            self._roles.append(role)
        if (series := self._series.get((role, space, shape))) is None:
            # Shown as they are, a companion's grey levels must be those of its image.
            main = self._series.get(("reconstruction", space, shape)) if storage.plain else None
            step = main.scale.step if main else 0.0
            series = _Series(Scale(storage, alone=_one_image(header, space), step=step))
            self._series[role, space, shape] = series
        if not series.index or series.images == 0xFFFF:
            taken, spaces = {each.index for each in self._series.values()}, len(header.encodings)
            usual = 1 + space + max(1, spaces) * self._roles.index(role)
            spare = max(*taken, max(1, spaces) * len(self._roles)) + 1
            series.index, series.images = spare if series.index or usual in taken else usual, 0
        series.images += 1
        return series


def _one_image(header: Header, space: int) -> bool:
    """Whether the header's limits announce a single image."""
    limits = header.encodings[space].limits if space < len(header.encodings) else {}
    counted = [limits[name] for name in IMAGE_COUNTERS if name in limits]
    return bool(counted) and all(limit.minimum == limit.maximum for limit in counted)


def _image_header(line: np.void, grid: Space) -> np.void:
    head = np.zeros(1, IMAGE_HEADER)[0]
    for name in _FROM_LINE:
        head[name] = line[name]
    for name in IMAGE_COUNTERS:
        head[name] = line["idx"][name]
    head["read_dir"], head["phase_dir"], head["slice_dir"] = directions(line)
    head["version"] = head["channels"] = 1
    head["matrix_size"], head["field_of_view"] = grid.matrix[::-1], grid.field_of_view[::-1]
    return head
