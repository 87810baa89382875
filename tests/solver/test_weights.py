import shutil

import pytest
import torch

from gadgets.errors import WeightsError
from gadgets.mri.metrics import psnr
from gadgets.resources import WEIGHTS_FOLDER
from gadgets.solver import weights
from gadgets.solver.architectures import UNet
from tests.synthetic import head, random_complex

CPU = torch.device("cpu")


def test_the_shipped_weights_match_their_checksums_and_are_small():
    assert set(weights.shipped_weights()) == {
        path.stem for path in WEIGHTS_FOLDER.glob("*.safetensors")
    }
    assert sum(path.stat().st_size for path in WEIGHTS_FOLDER.iterdir()) < 15e6


def test_ircnn_has_the_papers_form_and_denoises():
    network = weights.load_weights("ircnn", CPU).network
    dilations = [
        layer.dilation[0] for layer in network.modules() if isinstance(layer, torch.nn.Conv2d)
    ]
    assert dilations == [1, 2, 3, 4, 3, 2, 1]
    truth, level = head((95, 96)), torch.tensor([0.1])
    noisy = truth + level * random_complex(1, *truth.shape)
    assert psnr(network(noisy, level, level)[0][0].abs(), truth) > psnr(noisy[0].abs(), truth) + 5


@pytest.mark.parametrize(("harm", "cause"), [("flip", "wrong checksum"), ("delete", "missing")])
def test_harmed_shipped_weights_are_an_error_even_once_loaded(harm, cause, tmp_path, monkeypatch):
    folder = shutil.copytree(WEIGHTS_FOLDER, tmp_path / "weights")
    monkeypatch.setattr(weights, "WEIGHTS_FOLDER", folder)
    weights.load_weights("default", CPU)
    path = folder / "default.safetensors"
    content = path.read_bytes()
    path.unlink() if harm == "delete" else path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(WeightsError, match=cause):
        weights.load_weights("default", CPU)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: torch.save(UNet().state_dict(), path), "damaged"),
        (lambda path: weights.save_weights(path, UNet(), format=2), "newer format"),
        (lambda path: weights.save_weights(path, UNet(), architecture="ircnn"), "fits none"),
        (
            lambda path: weights.write_tensors(path, {"a": torch.tensor(torch.nan)}, {}),
            "not finite",
        ),
    ],
)
def test_a_bad_file_is_refused_by_cause(write, cause, tmp_path):
    write(tmp_path / "mine")
    with pytest.raises(WeightsError, match=cause):
        weights.load_weights(str(tmp_path / "mine"), CPU)
