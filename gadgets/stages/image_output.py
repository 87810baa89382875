"""Turns reconstructions into MRD images."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from gadgets.compute.cores import keep_to_one_core
from gadgets.errors import InputError
from gadgets.mrd.geometry import directions
from gadgets.mrd.header import Header, Space
from gadgets.mrd.messages import IMAGE_COUNTERS, IMAGE_HEADER, Image, Meta
from gadgets.mrd.wire import PIXEL_TYPES
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.stages.messages import ReconstructedImage
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property

_IMAGE_TYPES = {"magnitude": 1, "phase": 2, "real": 3, "complex": 5}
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
_USUAL_PEAK = 4095
_MOST_INTERPOLATION = 8


@dataclass
class _Series:
    """`slope` is the magnitude of one integer level, and `peak` the brightest magnitude so far."""

    index: int
    images: int = 0
    slope: float = 0.0
    peak: float = 0.0


class ImageOutputGadget(Gadget):
    """Brings each image to the header's recon matrix and gives it its geometry, scale and meta.

    The true value is pixel × `RescaleSlope` + `RescaleIntercept`. Nothing is clipped.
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
    rotate_180 = Property(
        False,
        "Turn the pixels by 180° in plane and leave the directions, for scanners whose k-space "
        "runs the other way.",
    )

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._series: dict[tuple[str, int, tuple[int, ...]], _Series] = {}
        self._roles = ["reconstruction", "network_share", "zero_filled", "error_map"]

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: ReconstructedImage) -> Iterator[Image]:
        header = self.context.header or Header()
        space = int(message.line["encoding_space_ref"])
        pixels, extent = message.pixels, list(message.field_of_view)
        if space < len(header.encodings):
            pixels, extent = _fit(pixels, extent, header.encodings[space].recon)
        if self.rotate_180:  # about the pixel n // 2, which `position` names
            pixels = pixels.flip(1, 2).roll([1 - side % 2 for side in pixels.shape[1:]], (1, 2))
        values = pixels.detach().cpu().resolve_conj().numpy()
        if not np.isfinite(values).all():
            raise InputError("the image is not finite; check the scan for samples that overflow")

        series = self._next_in_series(message.role, space, values.shape, len(header.encodings))
        component = "real" if message.role == "network_share" else self.component
        component = "magnitude" if message.role == "error_map" else component
        meta = _standard_meta(header, message, component) | {
            name: list(entries) for name, entries in message.meta.items()
        }
        data = self._store(values, component, series, header, meta, message.role != "error_map")

        head = np.zeros(1, IMAGE_HEADER)[0]
        for name in _FROM_LINE:
            head[name] = message.line[name]
        for name in IMAGE_COUNTERS:
            head[name] = message.line["idx"][name]
        head["read_dir"], head["phase_dir"], head["slice_dir"] = directions(message.line)
        head["version"] = head["channels"] = 1
        head["matrix_size"], head["field_of_view"] = data.shape[::-1], extent[::-1]
        head["data_type"], head["image_type"] = _DATA_TYPES[data.dtype], _IMAGE_TYPES[component]
        head["image_series_index"], head["image_index"] = series.index, series.images
        yield Image(head, np.ascontiguousarray(data[None]), meta)

    def _next_in_series(
        self, role: str, space: int, shape: tuple[int, ...], spaces: int
    ) -> _Series:
        """Reconstructions come first, a series an encoding space; then each kind of companion."""
        if role not in self._roles:
            self._roles.append(role)
        series = self._series.setdefault((role, space, shape), _Series(0))
        if not series.index or series.images == 0xFFFF:
            taken = {other.index for other in self._series.values()}
            usual = 1 + space + max(1, spaces) * self._roles.index(role)
            spare = max(*taken, max(1, spaces) * len(self._roles)) + 1
            series.index, series.images = spare if series.index or usual in taken else usual, 0
        series.images += 1
        return series

    def _store(
        self,
        values: np.ndarray,
        component: str,
        series: _Series,
        header: Header,
        meta: Meta,
        whole: bool,
    ) -> np.ndarray:
        """The pixels as they are stored; their scale and window go into `meta`."""
        parts = {"magnitude": np.abs, "phase": np.angle, "real": np.real, "complex": np.asarray}
        data = parts[component](values.astype(np.complex64, copy=False))  # type: ignore[operator]
        peak = math.pi if component == "phase" else float(np.abs(data).max())
        series.peak = max(series.peak, peak)
        low = -series.peak if component in ("phase", "real") else 0.0
        slope, intercept = 1.0, 0.0
        if whole and self.pixel_type == "uint16" and component in ("magnitude", "phase"):
            bits = header.user_parameters.get("BitsStored")
            ceiling = 2**bits - 1 if isinstance(bits, int) and 8 <= bits <= 16 else 0xFFFF
            if component == "phase":
                slope, intercept = 2 * math.pi / min(ceiling, _USUAL_PEAK), -math.pi
            else:
                slope = self._magnitude_slope(series, peak, ceiling, meta)
            data = np.rint((data.astype(float) - intercept) / slope).astype(np.uint16)
        meta["RescaleSlope"], meta["RescaleIntercept"] = [f"{slope:.9g}"], [f"{intercept:.9g}"]
        meta["WindowCenter"] = [f"{(low + series.peak) / 2:.6g}"]
        meta["WindowWidth"] = [f"{series.peak - low or 1:.6g}"]
        return data

    def _magnitude_slope(self, series: _Series, peak: float, ceiling: int, meta: Meta) -> float:
        """The first image sets the scale, with room to spare; only clipping would change it."""
        doubt = ""
        if series.slope and peak / series.slope > ceiling:
            series.slope = 0.0
            doubt = "is too bright for its series' scale, so RescaleSlope changes from it on"
        elif series.slope and 0 < peak / series.slope < 64:
            doubt = "is so dim on its series' scale that it has under 64 grey levels"
        if doubt:
            doubt = f"an image {doubt}; ImageOutput.pixel_type=float32 avoids that"
            meta.setdefault("CSMRI_Warning", []).append(doubt)
            self.context.warn(doubt)
        series.slope = series.slope or peak / min(_USUAL_PEAK, ceiling // 4)
        return series.slope or 1.0


def _fit(pixels: Tensor, extent: list[float], recon: Space) -> tuple[Tensor, list[float]]:
    """Resample to the recon pixel through k-space, keeping the values; crop to the recon matrix."""
    fitted = list(extent)
    for axis, (size, length) in enumerate(zip(recon.matrix, recon.field_of_view, strict=True)):
        have = pixels.shape[axis]
        if axis == 0 and 1 in (have, size):
            fitted[0] = length / size if have == 1 else extent[0]  # In 2D, z is the thickness.
            continue
        exact = extent[axis] / length * size
        if not 0.5 < exact <= _MOST_INTERPOLATION * max(have, size):
            raise InputError(
                f"the encoded field of view of {extent[axis]:g} mm along {'zyx'[axis]} does not go "
                f"with the recon one of {length:g} mm; correct the header"
            )
        pixels = pixels.movedim(axis, -1)
        # Vendors round oversampled matrices by up to a line, which is no change of resolution.
        if abs(exact - have) > 0.99:
            kspace = resize_centred(to_kspace(pixels, (-1,)), (round(exact),))
            pixels = to_image(kspace, (-1,)) * math.sqrt(round(exact) / have)
        pixels = resize_centred(pixels, (size,)).movedim(-1, axis)
        fitted[axis] = length
    return pixels, fitted


def _standard_meta(header: Header, message: ReconstructedImage, component: str) -> Meta:
    row, column, _ = ([f"{value + 0:.9g}" for value in axis] for axis in directions(message.line))
    label = "CSMRI" if message.role == "reconstruction" else f"CSMRI_{message.role}"
    protocol = header.measurement.get("protocolName")
    meta = {
        "DataRole": ["Image"],
        "ImageType": ["DERIVED", "SECONDARY", component.upper()],
        "ImageComments": ["For research use only"],
        "ImageProcessingHistory": ["CSMRI"],
        "SeriesDescription": [f"{protocol}_{label}" if protocol else label],
        "SeriesDescriptionAdditional": [label],
        "SequenceDescriptionAdditional": [label],  # as FIRE spells it
        "Keep_image_geometry": ["1"],
        "ImageRowDir": row,
        "ImageColumnDir": column,
        "CSMRI_Role": [message.role],
    }
    contrast = int(message.line["idx"]["contrast"])
    for name, parameter in (("EchoTime", "TE"), ("InversionTime", "TI")):
        times = header.sequence.get(parameter, ())
        if len(times) == 1 or contrast < len(times):
            meta[name] = [times[contrast if len(times) > 1 else 0]]
    return meta
