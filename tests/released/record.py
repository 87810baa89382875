"""`python -m tests.released.record`: keeps this version's interface, and files that it writes."""

import json
import re
import shutil
import sys
import tarfile
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
import torch

import gadgets
from gadgets.resources import CONFIG_FOLDER
from gadgets.solver.weights import read_network, save_weights
from gadgets.tools.simulate.objects import phantom
from gadgets.tools.training.pictures import Pictures, read_stacks
from gadgets.tools.training.trainer import Plan, Trainer
from tests.released.behaviour import csmri, observe, server
from tests.released.interface import describe

RELEASES = Path(__file__).parent
#: The options of the training that is interrupted.
TRAINING = {"recipe": "denoiser", "steps": 3, "rate": 0.003, "checkpoint_steps": 2}
_CHANNELS = 4

_CONFIG = """<?xml version="1.0" encoding="UTF-8"?>
<configuration>
  <property name="config" value="wavelet"/>
  <property name="IterativeRecon.iterations" value="6"/>
  <property><name>pixel_type</name><value>float32</value></property>
  <property name="ImageOutput.rotate_180" value="no"/>
</configuration>
"""
# A later release may make a better image, but not one of another scale or geometry.
_CASE = """version = 1
description = "A scan with its recorded reference"

[input]
file = "scan.h5"
paced = true

[chain]
config = "mine.xml"
settings = { IterativeRecon.zero_filled = true }

[expect]
values = 0.05
scale = 0.02
images = 1
latency = 600.0
certificate = true
header.matrix_size = [32, 32, 1]
meta.CSMRI_Role = "reconstruction"
"""


def network_answer(weights):
    """Two passes of a network over a fixed image: what its tensors mean."""
    network, memory = read_network(str(weights)).network.eval(), None
    image = torch.from_numpy(phantom((1, 16, 16))) * (0.6 + 0.8j)
    estimate = image
    with torch.no_grad():
        for level in (0.1, 0.05):
            blend = (image + estimate) / 2
            estimate, memory = network(blend, torch.tensor([level]), torch.tensor([0.01]), memory)
    return (estimate - image).numpy()


def _write_scans(folder):
    scan = folder / "scan.h5"
    assert not csmri("simulate", scan, "--size", 32, "--coils", 4, "-R", 2, "--calibration", 12)
    (folder / "mine.xml").write_text(_CONFIG)
    (folder / "case.toml").write_text(_CASE)
    assert not csmri("verify", folder / "case.toml", "--update")
    with server("--record", folder) as port:
        options = ["-c", "wavelet", "--set", "IterativeRecon.iterations=3", "--port", port]
        assert not csmri("send", scan, "-o", folder / "recording.images.h5", *options)
    (recording,) = folder.glob("*.mrd")
    recording.rename(folder / "recording.mrd")


def _write_training(folder):
    """All but a few channels are zero and so stay zero, which lets the files compress."""
    network = read_network("default").network
    for weight in network.state_dict().values():
        weight[_CHANNELS:] = weight[:, _CHANNELS:] = 0
    save_weights(start := folder / "start.safetensors", network)
    np.save(images := folder / "pictures.npy", phantom((1, 48, 48)))
    weights = folder / "weights.safetensors"
    options = ["--recipe", "denoiser", "--steps", 1, "--start", start]
    assert not csmri("train", images, "-o", weights, *options)
    start.unlink()
    np.save(folder / "weights.answer.npy", network_answer(weights))
    plan, pictures = Plan(**TRAINING, start=str(weights)), Pictures(read_stacks([images]))
    trainer = Trainer(plan, pictures, folder / "resumed.safetensors", torch.device("cpu"))
    list(islice(trainer.run(), TRAINING["steps"]))


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    release = RELEASES / gadgets.__version__
    if release.exists():
        sys.exit(f"{release.name} is recorded already; raise gadgets.__version__ first")
    with tempfile.TemporaryDirectory() as temporary:
        interface = describe() | observe(Path(temporary))
        (files := Path(temporary, "files")).mkdir()
        _write_scans(files)
        _write_training(files)
        shutil.copytree(CONFIG_FOLDER, files / "configs")
        litter = shutil.ignore_patterns("__pycache__", "build", "*.egg-info")
        shutil.copytree(CONFIG_FOLDER.parent / "examples/plugin", files / "plugin", ignore=litter)
        release.mkdir()
        with tarfile.open(release / "files.tar.xz", "w:xz") as archive:
            for path in sorted(files.iterdir()):
                archive.add(path, path.name, filter=_anonymous)
    # A line for each name, so that two releases can be compared with diff.
    text = json.dumps(interface, indent=1, sort_keys=True)
    (release / "interface.json").write_text(re.sub(r"\n( {3,}| {2}(?=[\]}]))", " ", text) + "\n")
    print(f"recorded {release}")


if __name__ == "__main__":
    main()
