"""Weight files: safetensors with a versioned description, and checksums for the shipped ones."""

import hashlib
import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from gadgets.errors import WeightsError
from gadgets.resources import WEIGHTS_FOLDER
from gadgets.solver.architectures import ARCHITECTURES
from gadgets.solver.convolution import Convolution

FORMAT_VERSION = 1
SHIPPED = ("default", "real_valued", "ircnn", "rician", "temporal")
LARGEST_FILE = 256 << 20
_REINSTALL = "reinstall csmri-gadgets"


@dataclass(frozen=True)
class Weights:
    """A network ready for inference, with the SHA-256 of the file that it came from."""

    network: nn.Module
    checksum: str


def write_tensors(path: Path, tensors: dict[str, Tensor], description: dict[str, Any]) -> None:
    """Write a file of our format; an interruption leaves the previous file whole."""
    text = json.dumps({"format": FORMAT_VERSION, **description}, sort_keys=True)
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(safetensors.torch.save(plain, metadata={"csmri": text}))
    partial.replace(path)


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and the description in a file that `write_tensors` wrote."""
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            description = json.loads((file.metadata() or {})["csmri"])
            version = int(description["format"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (OSError, KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise WeightsError(
            f"{path} is damaged or holds no csmri weights ({error}); make it with csmri train"
        ) from None
    if version > FORMAT_VERSION:
        raise WeightsError(f"{path} has the newer format {version}; upgrade csmri-gadgets")
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise WeightsError(f"{path} holds values that are not finite; train again")
    return tensors, description


def save_weights(path: Path, network: nn.Module, **provenance: Any) -> None:
    """Write `network` in half precision, which costs no image quality, with its `provenance`."""
    architecture = next(name for name, kind in ARCHITECTURES.items() if type(network) is kind)
    tensors = {
        name: tensor.half() if tensor.dim() == 4 else tensor
        for name, tensor in network.state_dict().items()
    }
    write_tensors(path, tensors, {"architecture": architecture, **provenance})


def read_network(source: str) -> Weights:
    """A fresh network from a shipped name or a file."""
    path, checksum = _locate(source)
    tensors, description = read_tensors(path)
    try:
        network = ARCHITECTURES[description["architecture"]]()
        network.load_state_dict(tensors)
    except (KeyError, RuntimeError):
        raise WeightsError(f"{path} fits none of our networks; make it with csmri train") from None
    return Weights(network, checksum)


def load_weights(source: str, device: torch.device) -> Weights:
    """The network of a shipped name or a file, built once a process while the file is unchanged."""
    return _for_inference(source, _locate(source)[1], device)


def shipped_weights() -> dict[str, str]:
    """The verified SHA-256 of each shipped file, by name."""
    return {name: _locate(name)[1] for name in SHIPPED}


@lru_cache(maxsize=8)
def _for_inference(source: str, checksum: str, device: torch.device) -> Weights:
    weights = read_network(source)
    network = weights.network.eval().requires_grad_(False)
    for parameter in network.parameters():
        if parameter.dim() == 4:
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
    for layer in network.to(device).modules():
        if isinstance(layer, Convolution):
            layer.freeze()
    return Weights(network, weights.checksum)


def _locate(source: str) -> tuple[Path, str]:
    """The file and its SHA-256, which for shipped weights must be the recorded one."""
    shipped = source in SHIPPED
    path = WEIGHTS_FOLDER / f"{source}.safetensors" if shipped else Path(source).expanduser()
    cure = _REINSTALL if shipped else f"give a file or one of {', '.join(SHIPPED)}"
    try:
        if not path.is_file():
            raise WeightsError(f"the weights {path} are missing; {cure}")
        if path.stat().st_size > LARGEST_FILE:
            raise WeightsError(f"{path} exceeds the {LARGEST_FILE >> 20} MB for weights; {cure}")
        checksum = hashlib.sha256(path.read_bytes()).hexdigest()
        recorded = (WEIGHTS_FOLDER / "SHA256SUMS").read_text() if shipped else ""
    except OSError as error:
        raise WeightsError(f"cannot read {error.filename}: {error.strerror}; {cure}") from None
    if shipped and f"{checksum}  {path.name}" not in recorded.splitlines():
        raise WeightsError(f"the weights {path} are damaged (wrong checksum); {cure}")
    return path, checksum
