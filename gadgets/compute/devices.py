"""Which device a scan computes on. A GPU is tried once, and scans spread over those that work."""

import logging
import threading
import warnings
from collections import Counter
from collections.abc import Hashable
from functools import cache

import torch

from gadgets.compute.precision import forbid_tf32
from gadgets.errors import ConfigError

CPU = torch.device("cpu")

# Well above the rounding of float32, and well below that of TF32.
_TRIAL_ERROR = 5e-5

_log = logging.getLogger("csmri")
_lock = threading.RLock()
# How many gadgets of each scan hold each GPU.
_holders: Counter[tuple[Hashable, torch.device]] = Counter()
_told: set[torch.device] = set()  # the GPUs whose fault has been logged


class Lease:
    """A gadget's hold on its device, from `wanted`: "auto", "cpu", "cuda" or "cuda:N".

    All gadgets that give the same `scan` get the same GPU, unless they name one. A new scan gets
    the GPU with the fewest scans.

    Raises:
        ConfigError: a GPU was asked for, and there is none that works.
    """

    def __init__(self, wanted: str, scan: Hashable) -> None:
        self.device, self._hold = CPU, None
        if wanted == "cpu":
            return
        with _lock:
            self.device = _choose(wanted, scan)
            if self.device != CPU:
                self._hold = scan, self.device
                _holders[self._hold] += 1
                forbid_tf32(True)

    def release(self) -> None:
        if self._hold is None:
            return
        with _lock:
            _holders[self._hold] -= 1
            if not _holders[self._hold]:
                del _holders[self._hold]
            self._hold = None
            forbid_tf32(bool(_holders))


def choose_device(wanted: str) -> torch.device:
    """The device for work that is no scan; see `Lease`."""
    with _lock:
        return _choose(wanted, None)


def listed_gpus() -> list[torch.device]:
    """What torch lists, whether or not its build and the driver can use it."""
    return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def fault(gpu: torch.device) -> str | None:
    """Why `gpu` cannot be used, or None if it can. It is tried only once a process."""
    # One at a time: torch loads its linear algebra for CUDA at first use, and not thread-safely.
    with _lock:
        return _tried(gpu)


def _choose(wanted: str, scan: Hashable) -> torch.device:
    listed = [] if wanted == "cpu" else listed_gpus()
    if wanted.startswith("cuda") and not listed:
        raise ConfigError(
            f"device is {wanted}, but torch finds no GPU; use device=auto, or install a CUDA "
            "driver and a CUDA build of torch"
        )
    candidates = [gpu for gpu in listed if ":" not in wanted or str(gpu) == wanted]
    if listed and not candidates:
        raise ConfigError(f"there is no GPU {wanted}; choose from {', '.join(map(str, listed))}")
    scans = Counter(gpu for _, gpu in _holders)
    # Lazily, since trying a GPU takes seconds and leaves a context in its memory.
    failed: list[torch.device] = []
    for gpu in sorted(candidates, key=lambda gpu: ((scan, gpu) not in _holders, scans[gpu])):
        if not fault(gpu):
            _warn_once(tuple(failed), "the other GPUs")
            return gpu
        failed.append(gpu)
    if failed and wanted != "auto":
        raise ConfigError(f"{_faults(tuple(failed))}; use device=auto or device=cpu")
    _warn_once(tuple(failed), "the CPU")
    return CPU


def _warn_once(failed: tuple[torch.device, ...], instead: str) -> None:
    if news := tuple(gpu for gpu in failed if gpu not in _told):
        _told.update(news)
        _log.warning(
            "%s; computing on %s instead. Check the driver and torch's build with csmri info",
            _faults(news),
            instead,
        )


def _faults(gpus: tuple[torch.device, ...]) -> str:
    return "; ".join(f"{gpu} does not work ({fault(gpu)})" for gpu in gpus)


@cache
def _tried(gpu: torch.device) -> str | None:
    forbid_tf32(True)
    try:
        # torch warns at length of a GPU that is too old; our one line takes the place of that.
        with warnings.catch_warnings(action="ignore"), torch.no_grad():
            found = [result.cpu() for result in _trial(gpu)]
    except Exception as error:  # torch raises several unrelated types for a broken installation
        return (str(error).strip() or type(error).__name__).splitlines()[0]
    finally:
        forbid_tf32(bool(_holders))
    for result, expected in zip(found, _trial(CPU), strict=True):
        if not (result - expected).norm() <= _TRIAL_ERROR * expected.norm():
            return "its results differ from the CPU's"
    return None


def _trial(device: torch.device) -> list[torch.Tensor]:
    """A little work for each library that a scan needs: cuFFT, cuBLAS, cuSOLVER and cuDNN."""
    random = torch.Generator().manual_seed(0)
    matrix = torch.randn(64, 64, dtype=torch.complex64, generator=random).to(device)
    square = matrix @ matrix.mH
    # Small whole numbers, which a convolution gets right in TF32 too.
    whole = (4 * matrix.real).round().view(4, 16, 8, 8)
    convolved = torch.nn.functional.conv2d(whole, whole[..., :3, :3])
    return [torch.fft.fft2(matrix), square, torch.linalg.eigvalsh(square), convolved]
