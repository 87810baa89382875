"""What any release wrote, or took from its users, still opens whole."""

import hashlib
import tarfile
import tomllib

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import gadgets
from gadgets.mrd.hdf5 import read_images
from gadgets.stream import registry
from gadgets.tools.simulate import read_truth
from tests.released.behaviour import csmri, server
from tests.released.record import TRAINING, network_answer
from tests.stream.toys import declare_package


@pytest.fixture
def files(release, tmp_path):
    with tarfile.open(release / "files.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def reconstructed(files, source, *options):
    assert csmri("recon", files / source, "-o", files / "out.h5", "--force", *options) == 0
    return read_images(files / "out.h5")


def error(image, reference):
    values, truth = (
        each.data * float(each.meta.get("RescaleSlope", [1])[0]) for each in (image, reference)
    )
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def test_a_config_keeps_its_settings(files):
    (image,) = reconstructed(files, "scan.h5", "-c", files / "mine.xml")
    assert image.data.dtype == np.float32 and image.meta["CSMRI_Weights"] == ["none"]
    assert '"iterations": 6' in image.meta["CSMRI_Settings"][0]
    assert error(image, *read_truth(files / "scan.h5")) < 0.06


def test_copies_of_the_shipped_configs_make_images(files):
    configs = sorted(files.glob("configs/*.xml"))
    assert len(configs) >= 5
    for config in configs:
        (image,) = reconstructed(files, "scan.h5", "-c", config, "--set", "iterations=2")
        assert image.data.any()


def test_a_verify_case_passes_against_its_reference(files, capsys):
    assert csmri("verify", files / "case.toml") == 0
    assert csmri("verify", files / "case.toml", "--set", "ImageOutput.rotate_180=true") == 1
    assert "turned by 180" in capsys.readouterr().out


def test_a_recording_replays_with_its_own_config_and_parameters(files):
    (then,) = read_images(files / "recording.images.h5")
    with server("-c", "wavelet") as port:
        assert csmri("send", files / "recording.mrd", "--port", port, "-o", files / "sent.h5") == 0
    for now in (*reconstructed(files, "recording.mrd"), *read_images(files / "sent.h5")):
        assert now.meta["CSMRI_Weights"] == ["none"]
        assert '"iterations": 3' in now.meta["CSMRI_Settings"][0]
        assert error(now, then) < 0.05


def test_weights_load_and_mean_what_they_meant(files):
    path, then = files / "weights.safetensors", np.load(files / "weights.answer.npy")
    assert np.linalg.norm(network_answer(path) - then) < 0.01 * np.linalg.norm(then)
    (image,) = reconstructed(files, "scan.h5", "--set", f"IterativeRecon.weights={path}")
    assert image.meta["CSMRI_Weights"] == [hashlib.sha256(path.read_bytes()).hexdigest()]


def test_a_checkpoint_resumes(files, capsys):
    output, start = files / "resumed.safetensors", files / "weights.safetensors"
    saved = load_file(f"{output}.checkpoint")
    saved = {name: tensor.clone() for name, tensor in saved.items()}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in TRAINING.items()]
    assert csmri("train", files / "pictures.npy", "-o", output, "--start", start, *options) == 0
    assert "resuming at step 2" in capsys.readouterr().err

    began, ended = load_file(start), load_file(output)
    before, after = (
        torch.cat([(weights[name] - began[name]).flatten().float() for name in began])
        for weights in ({name: saved[f"network/{name}"].half() for name in began}, ended)
    )
    # The last step goes on from the first two, and not from the start.
    assert not torch.equal(before, after) and (after - before).norm() < after.norm()


def test_the_example_plugin_runs_as_it_was_written(files, monkeypatch):
    project = tomllib.loads((files / "plugin/pyproject.toml").read_text())["project"]
    # Under another name, in case today's example is installed or imported.
    module = (files / "plugin/drop_coil.py").rename(files / f"drop_coil_{files.name}.py")
    (group,) = project["entry-points"]
    assert group == registry.ENTRY_POINT_GROUP
    declare_package(files, "released-plugin", {"ReleasedGadget": f"{module.stem}:DropCoilGadget"})
    config = files / "plugin/drop_coil.xml"
    config.write_text(config.read_text().replace("DropCoilGadget", "ReleasedGadget"))
    monkeypatch.syspath_prepend(files)
    registry.plugins.cache_clear()
    try:
        (image,) = reconstructed(files, "scan.h5", "-c", config)
        assert issubclass(registry.find_gadget("ReleasedGadget"), gadgets.Gadget)
    finally:
        registry.plugins.cache_clear()
    assert image.meta["DroppedCoil"] == ["2"]
    assert error(image, *read_truth(files / "scan.h5")) < 0.3
