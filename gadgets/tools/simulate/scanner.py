"""A model of a scanner: coils, encoding, sampling and noise for one encoding space."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.arrays import blank_line
from gadgets.mrd.header import Encoding, Limit, Space
from gadgets.mrd.messages import IMAGE_COUNTERS, IMAGE_HEADER, Acquisition, Image
from gadgets.mri import masks
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.tools.simulate import objects
from gadgets.tools.simulate.settings import Protocol

NOISE_BANDWIDTH = 0.793
_DWELL_US = 5.0
_VOXEL_MM = (4.0, 1.25, 1.25)
_VOLUME = (-3, -2, -1)
_MOST_SAMPLES = 1 << 29
_OBLIQUE = np.array([[6, 2, 3], [-3, 6, 2], [-2, -3, 6]]) / 7

Counters = dict[str, int]


class Scanner:
    """Scans the protocol's object at `size` (y, x). `stack` holds it, unless it is the phantom."""

    def __init__(
        self, protocol: Protocol, size: tuple[int, int], stack: np.ndarray | None, space: int = 0
    ) -> None:
        self.protocol, self.stack, self.space = protocol, stack, space
        self.matrix = (protocol.partitions, *size)
        # The recon grid with its oversampling; fewer rows than it has may be encoded.
        self._padded = [
            round(n * by) for n, by in zip(self.matrix, protocol.oversampling, strict=True)
        ]
        depth, height, width = self._padded
        self.encoded = (depth, round(height * protocol.phase_resolution), width)
        if protocol.coils * math.prod(self._padded) > _MOST_SAMPLES:
            raise InputError(f"an image may have {_MOST_SAMPLES} samples; lower the size or coils")
        self._first_row = round(self.encoded[1] * (1 - protocol.partial_fourier))
        self._object_shape = (self.matrix[0], round(size[0] * (1 + protocol.fold)), size[1])
        self._regular = protocol.mask == "regular"
        self._counts = {name: getattr(protocol, name + "s") for name in IMAGE_COUNTERS}

    def encoding(self) -> Encoding:
        """The header's description of this space."""
        protocol, (depth, height, _) = self.protocol, self.encoded
        counts = self._counts | {"average": protocol.averages, "segment": protocol.segments}
        limits = {name: Limit(0, count - 1, 0) for name, count in counts.items()}
        first = self._first_row
        limits["kspace_encode_step_1"] = Limit(0, height - 1 - first, height // 2 - first)
        limits["kspace_encode_step_2"] = Limit(0, depth - 1, depth // 2)
        z, y, x = np.multiply(self._padded, _VOXEL_MM).tolist()
        return Encoding(
            Space(self.encoded, (z, y, x)),
            Space(self.matrix, self._field_of_view),
            limits,
            protocol.trajectory,
            (1, round(protocol.acceleration) if self._regular else 1),
            protocol.calibration_mode if self._regular else "",
        )

    def room(self) -> int:
        """Bytes for all lines and the truth, with a margin for references and service lines."""
        depth, height, width = self.encoded
        line = max(4096, 8 * self.protocol.coils * width) + 512
        image = 1.5 * depth * height * self.protocol.averages * line + 4 * math.prod(self.matrix)
        return int(image * math.prod(self._counts.values()))

    def images(self) -> Iterator[Counters]:
        """The counters of every image, in the order of acquisition."""
        names = ("repetition", "set", "phase", "contrast", "slice")
        for values in itertools.product(*(range(self._counts[name]) for name in names)):
            yield dict(zip(names, values, strict=True))

    def truth(self, counters: Counters, index: int) -> Image:
        """What a noise-free, fully sampled scan shows: the coil images' root sum of squares."""
        power = torch.zeros(self.matrix)
        for image in self._coil_images(self._object(counters)):
            if self.protocol.phase_resolution != 1:
                kspace = resize_centred(self._encode(image), self._padded)
                image = resize_centred(to_image(kspace, _VOLUME), self.matrix) / self._unit
            power += image.abs().square()
        line, header = self._line(counters), np.zeros(1, IMAGE_HEADER)[0]
        for name in ("position", "read_dir", "phase_dir", "slice_dir"):
            header[name] = line[name]
        for name, value in counters.items():
            header[name] = value
        header["version"] = header["channels"] = header["image_type"] = 1
        header["data_type"] = 5
        header["matrix_size"] = self.matrix[::-1]
        header["field_of_view"] = self._field_of_view[::-1]
        header["image_series_index"], header["image_index"] = 1 + self.space, index & 0xFFFF
        return Image(header, power.sqrt().numpy()[None])

    def noise_lines(self) -> Iterator[Acquisition]:
        """About a thousand samples of noise, as strong as their dwell time makes it."""
        protocol = self.protocol
        random = np.random.default_rng([protocol.seed, 0])
        gain = math.sqrt(NOISE_BANDWIDTH * _DWELL_US / protocol.noise_dwell_us)
        for _ in range(1024 // protocol.noise_samples if protocol.noise else 0):
            header = blank_line(protocol.coils, protocol.noise_samples)
            header["flags"], header["center_sample"] = flags.NOISE, 0
            header["sample_time_us"] = protocol.noise_dwell_us
            yield Acquisition(header, gain * self._noise(random, protocol.noise_samples))

    def lines(self, counters: Counters) -> Iterator[Acquisition]:
        """The lines of one image, in ascending order, average after average."""
        protocol = self.protocol
        random = np.random.default_rng([protocol.seed, 1 + self.space, *counters.values()])
        first_of_slice = not any(value for name, value in counters.items() if name != "slice")
        calibrating = first_of_slice or not protocol.reference_once
        imaging, calibration = self._pattern(counters, calibrating)
        if protocol.calibration_mode == "separate" and calibrating:
            yield from self._separate_reference(counters, random)
        kspace = self._kspace(self._object(counters))
        measured = imaging | calibration
        rows = np.argwhere(measured.any(axis=-1))
        rows = rows[rows[:, 1] >= self._first_row]
        headers = np.repeat(np.array([self._line(counters)]), len(rows))
        headers["idx"]["kspace_encode_step_2"] = rows[:, 0]
        headers["idx"]["kspace_encode_step_1"] = rows[:, 1] - self._first_row
        headers["idx"]["segment"] = np.arange(len(rows)) % protocol.segments
        kinds = np.where(imaging, flags.CALIBRATION_AND_IMAGING, flags.CALIBRATION) * calibration
        headers["flags"] = kinds[rows[:, 0], rows[:, 1], 0]
        for average in range(protocol.averages):
            copies = headers.copy()
            copies["idx"]["average"] = average
            copies["flags"][0] |= flags.FIRST_IN_SLICE
            copies["flags"][-1] |= flags.LAST_IN_SLICE
            for header, (z, y) in zip(copies, rows, strict=True):
                noisy = kspace[:, z, y] + self._noise(random, self.encoded[2])
                yield Acquisition(header, noisy * measured[z, y])

    def _separate_reference(
        self, counters: Counters, random: np.random.Generator
    ) -> Iterator[Acquisition]:
        """Another contrast, at a lower resolution both ways, numbered from 0."""
        side = min(self.protocol.calibration, self.encoded[1])
        shape = (min(side, self.encoded[0]), side, self.encoded[2] * 3 // 4)
        kspace = torch.from_numpy(self._kspace(0.5 * np.sqrt(self._object(counters))))
        kspace = resize_centred(kspace, shape)
        for z, y in np.ndindex(shape[:2]):
            header = self._line(counters)
            header["flags"] = flags.CALIBRATION
            header["encoding_space_ref"] = self.protocol.reference_space
            header["number_of_samples"], header["center_sample"] = shape[2], shape[2] // 2
            header["idx"]["kspace_encode_step_2"], header["idx"]["kspace_encode_step_1"] = z, y
            yield Acquisition(header, kspace[:, z, y].numpy() + self._noise(random, shape[2]))

    def _pattern(self, counters: Counters, calibrating: bool) -> tuple[np.ndarray, np.ndarray]:
        """The imaging samples and the flagged calibration samples: `[z, y, x]`, or x of size 1."""
        protocol, (depth, height, width) = self.protocol, self.encoded
        side = protocol.calibration * (calibrating and protocol.calibration_mode == "embedded")
        plane = (height, depth if depth > 1 else width)
        if self._regular:
            shift = counters["repetition"] * (protocol.calibration_mode == "interleaved")
            rows = (np.arange(height) - height // 2 - shift) % round(protocol.acceleration) == 0
            centre = resize_centred(torch.ones(side, side), (depth, height)).numpy() > 0
            return np.broadcast_to(rows, centre.shape)[..., None], centre[..., None]
        draw = getattr(masks, f"{protocol.mask}_mask")
        mask = draw(plane, 1 / protocol.acceleration, protocol.seed, side).numpy()
        mask = mask.T[..., None] if depth > 1 else mask[None]
        return mask, np.zeros_like(mask)

    @property
    def _field_of_view(self) -> tuple[float, float, float]:
        z, y, x = np.multiply(self.matrix, _VOXEL_MM).tolist()
        return z, y, x

    @property
    def _unit(self) -> float:
        """Keeps the pixel values when rows are cut from a unitary k-space."""
        return math.sqrt(self.encoded[1] / self._padded[1])

    def _line(self, counters: Counters) -> np.void:
        protocol = self.protocol
        line = blank_line(protocol.coils, self.encoded[2])
        line["sample_time_us"], line["encoding_space_ref"] = _DWELL_US, self.space
        for name, value in counters.items():
            line["idx"][name] = value
        if protocol.siemens:
            centre = (self.encoded[1] // 2 - self._first_row, self.encoded[0] // 2)
            line["idx"]["user"][5:7] = centre
        if protocol.oblique:
            line["read_dir"], line["phase_dir"], line["slice_dir"] = _OBLIQUE
            line["position"] = (12.5, -30, 45)
        offset = (counters["slice"] - (protocol.slices - 1) / 2) * self._field_of_view[0]
        line["position"] += offset * line["slice_dir"]
        return line

    def _object(self, counters: Counters) -> np.ndarray:
        """Every counter changes the object, so that mixed-up images show."""
        protocol = self.protocol
        depth = 1.2 * (counters["slice"] - (protocol.slices - 1) / 2) / protocol.slices
        if self.stack is None:
            moment = counters["repetition"] + 2 * counters["phase"]
            picture = objects.phantom(self._object_shape, depth, moment)
        else:
            picture = objects.cut(self.stack, self._object_shape, depth / 0.6)
        gain = protocol.slice_gain ** min(counters["slice"], 2) * 0.7 ** counters["set"]
        return gain * picture ** (1 + counters["contrast"] / 2)

    @cached_property
    def _sensitivities(self) -> Tensor:
        """`[coil, z, y, x]`, with the object's phase; their root sum of squares is 1."""
        protocol = self.protocol
        shape = self._object_shape[self._object_shape[0] == 1 :]
        maps = coil_sensitivities(protocol.coils, shape, protocol.seed)
        if protocol.dead_channel:
            maps[1] = 0
            maps /= torch.linalg.vector_norm(maps, dim=0)
        maps *= torch.exp(1j * smooth_phase(shape, protocol.seed))
        return maps.view(-1, *self._object_shape)

    def _coil_images(self, picture: np.ndarray) -> Iterator[Tensor]:
        height = self._object_shape[1]
        rows = (torch.arange(height) - height // 2 + self.matrix[1] // 2) % self.matrix[1]
        for sensitivity in self._sensitivities:
            image = sensitivity * torch.from_numpy(picture)
            yield image.new_zeros(self.matrix).index_add_(1, rows, image)

    def _encode(self, image: Tensor, turned: bool = False) -> Tensor:
        image = resize_centred(image, self._padded)
        if turned:  # about the pixel n // 2
            image = image.flip(_VOLUME).roll([1 - side % 2 for side in self._padded], _VOLUME)
        kspace = to_kspace(image, _VOLUME)
        return resize_centred(kspace, self.encoded) * self._unit

    def _kspace(self, picture: np.ndarray) -> np.ndarray:
        kspace = np.empty((self.protocol.coils, *self.encoded), np.complex64)
        for target, image in zip(kspace, self._coil_images(picture), strict=True):
            target[:] = self._encode(image, turned=self.protocol.siemens).numpy()
        return kspace

    def _noise(self, random: np.random.Generator, samples: int) -> np.ndarray:
        parts = random.standard_normal((self.protocol.coils, 2 * samples), np.float32)
        noise = parts.view(np.complex64) * (self.protocol.noise / math.sqrt(2))
        if self.protocol.dead_channel:
            noise[1] = 0
        return noise
