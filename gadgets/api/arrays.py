"""`gadgets.reconstruct`: a config's numerical gadgets, on arrays."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gadgets.api.notebook import Picture, Pictured
from gadgets.api.trajectories import curved_buffer
from gadgets.errors import ConfigError, InputError
from gadgets.mrd.certificate import error_estimate
from gadgets.mrd.messages import ACQUISITION_HEADER, Meta
from gadgets.stages.messages import KSpaceBuffer, ReconstructedImage
from gadgets.stream.pipeline import Pipeline


@dataclass(frozen=True)
class Reconstruction(Pictured):
    """The result of `reconstruct`. NumPy functions take it for its `image`.

    Attributes:
        image: complex64 `[y, x]` or `[z, y, x]` in the data's units; a tensor on the input's
            device if the input was one, else a NumPy array.
        meta: the certificate, under the names that an MRD image carries.
        companions: the images that `error_map`, `network_share` and `zero_filled` ask for, by
            those names. The error map is real.
    """

    image: Any
    meta: Meta
    companions: dict[str, Any]

    @property
    def error_estimate(self) -> float | None:
        """The estimated error as a share (0.04 is 4 %); None if it was turned off."""
        return error_estimate(self.meta)

    @property
    def energy(self) -> list[float]:
        """Φ at the start and after each iteration."""
        return [float(value) for value in self.meta["CSMRI_Energy"]]

    @property
    def accepted(self) -> list[bool]:
        """For each iteration, whether the network's step was taken."""
        return [value == "1" for value in self.meta["CSMRI_Accepted"]]

    @property
    def stop_reason(self) -> str:
        return self.meta["CSMRI_StopReason"][0]

    @property
    def warnings(self) -> list[str]:
        return self.meta.get("CSMRI_Warning", [])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        pixels = self.image.cpu().numpy() if isinstance(self.image, Tensor) else self.image
        return np.array(pixels, dtype=dtype, copy=copy)

    def _picture(self) -> Picture:
        planes = np.abs(self).reshape(-1, *self.image.shape[-2:])
        return Picture([(planes[len(planes) // 2], 1.0)], [self.error_estimate], self.warnings)


def reconstruct(
    kspace: Any,
    mask: Any = None,
    maps: Any = None,
    *,
    config: str | os.PathLike[str] = "default",
    settings: Mapping[str, object] | None = None,
    noise_level: float | None = None,
    trajectory: Any = None,
    matrix: int | Sequence[int] | None = None,
    **properties: object,
) -> Reconstruction:
    """Reconstruct one slice or volume from NumPy or torch arrays.

    Args:
        kspace: complex `[y, x]`, `[coil, y, x]` or `[coil, z, y, x]`, with DC at `n // 2`.
        mask: true where measured; it broadcasts to one coil of `kspace`. Samples that are zero
            in every coil count as unmeasured, with or without it.
        maps: sensitivities shaped as `kspace`, or with a set axis in front. By default ESPIRiT
            finds them.
        config: the name of a shipped config, or the path of one.
        settings: values that override the config's, as `{"Espirit.sets": 2}`.
        noise_level: RMS of the complex noise in one sample. By default it is estimated.
        trajectory: for a radial or spiral scan, `[readout, sample, 2]` as (kx, ky), or complex
            `[readout, sample]`. Then y and x of `kspace` and `mask` count readouts and samples,
            and `maps` have the image's y and x.
        matrix: that image's side or (y, x). By default the maps', or what the trajectory resolves.
        properties: more settings, by the property's name alone, as `iterations=20`.

    Raises:
        CsmriError: the arrays or settings cannot be used.
    """
    pipeline = Pipeline(config, {**(settings or {}), **properties})
    data = _tensor(kspace, "kspace")
    if not 2 <= data.dim() <= 4 or not data.numel():
        raise InputError(
            f"kspace has the shape {tuple(data.shape)}; give [y, x], [coil, y, x] or "
            "[coil, z, y, x]"
        )
    if noise_level is not None and not 0 <= noise_level < math.inf:
        raise InputError(f"noise_level cannot be {noise_level}; give a number from 0, or None")
    grid = data.shape[1:] if data.dim() > 2 else data.shape
    volume = (1, *grid)[-3:]
    measured = _measured(data.reshape(-1, *grid), mask).reshape(volume)
    data = data.reshape(-1, *volume).where(measured, 0)
    if not data.isfinite().all():
        raise InputError("kspace holds NaN or infinite samples; remove them or mask them out")
    if trajectory is None:
        if matrix is not None:
            raise InputError("matrix goes with a trajectory; leave it out for Cartesian k-space")
        line = np.zeros(1, ACQUISITION_HEADER)[0]
        extent = (float(volume[0]), float(volume[1]), float(volume[2]))
        buffer = KSpaceBuffer(data, measured, line, extent)
    else:
        matrix = matrix if maps is None or matrix else _tensor(maps, "maps").shape[-2:]
        samples = data.reshape(np.shape(kspace))
        buffer = curved_buffer(samples, trajectory, matrix, pipeline, extend=maps is None)
        assert buffer.trajectory is not None
        grid = torch.Size((*grid[:-2], *buffer.trajectory.shape))
    unit_maps, gain = (None, 1.0) if maps is None else _normalised(maps, buffer.data, grid)
    messages: list[Any] = [replace(buffer, noise_level=noise_level, maps=unit_maps)]

    for node in pipeline.nodes:
        if KSpaceBuffer in node.gadget.handles and isinstance(messages[0], KSpaceBuffer):
            gadget = node.build()
            try:
                gadget.start()
                messages = [*gadget.process_batch(messages), *gadget.flush()]
            finally:
                gadget.stop()
    images = {item.role: item for item in messages if isinstance(item, ReconstructedImage)}
    if "reconstruction" not in images:
        raise ConfigError(f"the config {pipeline.name} makes no image; add IterativeReconGadget")
    arrays: dict[str, Any] = {}
    for role, item in images.items():
        pixels = (item.pixels.to(data.device) * gain).reshape(grid)
        pixels = pixels.abs() if role == "error_map" else pixels
        arrays[role] = pixels if isinstance(kspace, Tensor) else pixels.numpy()
    return Reconstruction(arrays.pop("reconstruction"), images["reconstruction"].meta, arrays)


def _tensor(array: Any, name: str) -> Tensor:
    if isinstance(array, Tensor):
        return array.detach().to(torch.complex64).resolve_conj()
    try:
        return torch.from_numpy(np.array(array, dtype=np.complex64, order="C"))
    except (TypeError, ValueError):
        raise InputError(f"{name} is no array of numbers; give a NumPy array or a tensor") from None


def _measured(data: Tensor, mask: Any) -> Tensor:
    measured = (data != 0).any(0)
    if mask is not None:
        given = _tensor(mask, "mask").to(data.device) != 0
        try:
            measured &= given.broadcast_to(data.shape).all(0)
        except RuntimeError:
            raise InputError(
                f"a mask of shape {tuple(given.shape)} does not fit k-space of "
                f"{tuple(measured.shape)}; for whole rows give the shape [y, 1]"
            ) from None
    if not measured.any():
        raise InputError("kspace holds no measured sample; check it and the mask")
    return measured


def _normalised(maps: Any, data: Tensor, grid: torch.Size) -> tuple[Tensor, Tensor]:
    """Maps `[set, coil, z, y, x]` of norm at most 1, and the gain that undoes that in the image."""
    given = _tensor(maps, "maps").to(data.device)
    coil_shape = (len(data), *grid)
    if coil_shape not in (given.shape, given.shape[1:], (1, *given.shape)):
        raise InputError(
            f"maps of shape {tuple(given.shape)} do not fit; give {coil_shape}, or a set axis "
            "before that"
        )
    if not (given.isfinite().all() and given.any()):
        raise InputError("maps must be finite and not all zero; leave them out to estimate them")
    given = given.reshape(-1, len(data), *(1, *grid)[-3:])
    if len(given) == 1:
        norm = torch.linalg.vector_norm(given[0], dim=0)
    else:  # The sets are summed in the image, so they can share only one factor.
        norm = torch.linalg.matrix_norm(given, ord=2, dim=(0, 1)).max()
    gain = torch.where(norm > 1e-6 * norm.max(), 1 / norm, 0)
    return given * gain, gain
