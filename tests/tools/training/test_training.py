from itertools import islice
from random import Random

import nibabel
import numpy as np
import pytest
import torch
from PIL import Image
from typer.testing import CliRunner

import gadgets
from gadgets.cli.main import build_app
from gadgets.cli.train import Recipe
from gadgets.errors import InputError, WeightsError
from gadgets.tools.training.pictures import Pictures
from gadgets.tools.training.trainer import RECIPES, Plan, Trainer, checkpoint_path
from tests.synthetic import array_scan, head

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def pictures():
    return Pictures([head((48, 40))[None]])


@pytest.mark.parametrize("recipe", Recipe)
def test_an_interrupted_run_resumes_to_the_same_weights(recipe, pictures, tmp_path):
    plan = Plan(recipe.value, steps=3, checkpoint_steps=2)
    whole, resumed = tmp_path / "whole", tmp_path / "resumed"
    assert np.isfinite(list(Trainer(plan, pictures, whole, CPU).run())).all()
    list(islice(Trainer(plan, pictures, resumed, CPU).run(), 3))
    assert not resumed.exists()
    with pytest.raises(WeightsError, match="other images or options"):
        Trainer(Plan(recipe.value, steps=3, seed=1), pictures, resumed, CPU)
    assert len(list(Trainer(plan, pictures, resumed, CPU).run())) == 1
    assert resumed.read_bytes() == whole.read_bytes() and not checkpoint_path(resumed).exists()


def test_training_learns(pictures, tmp_path):
    def loss(network):
        lesson = RECIPES["denoiser"][1](pictures, CPU)
        return sum(lesson.loss(network, Random(seed), 0).item() for seed in range(4)) / 4

    # Weights made for the loop are poor at plain denoising, which a few steps begin to mend.
    plan = Plan("denoiser", steps=25, rate=0.01, start="default")
    trainer = Trainer(plan, pictures, tmp_path / "out", CPU)
    before = loss(trainer.network)
    list(trainer.run())
    assert loss(trainer.network) < before - 0.03


@pytest.mark.parametrize("recipe", ["default", "rician"])
def test_bfloat16_changes_the_loss_only_by_rounding(recipe, pictures, tmp_path):
    plans = (Plan(recipe, steps=2, start=recipe, bfloat16=choice) for choice in (False, True))
    exact, rounded = (next(Trainer(plan, pictures, tmp_path / "out", CPU).run()) for plan in plans)
    assert rounded != exact and rounded == pytest.approx(exact, rel=0.02)


def test_the_command_trains_on_a_folder_and_its_weights_reconstruct(tmp_path):
    picture = head((48, 40)).numpy()
    np.savez(tmp_path / "a.npz", images=picture[None])
    Image.fromarray((255 * picture).astype(np.uint8)).save(tmp_path / "b.png")
    nibabel.save(nibabel.Nifti1Image(picture[..., None], np.eye(4)), tmp_path / "c.nii.gz")
    (tmp_path / "notes.txt").write_text("no image")
    output = tmp_path / "mine.safetensors"
    command = ["train", str(tmp_path), "-o", str(output), "--steps", "2", "--start", "default"]
    assert "on 3 slices" in CliRunner().invoke(build_app(["train"]), command).output
    assert sum(gadgets.reconstruct(array_scan().kspace, weights=output).accepted) >= 5
    assert "--force" in str(CliRunner().invoke(build_app(["train"]), command).exception)


def test_images_that_show_nothing_are_refused():
    with pytest.raises(InputError, match="no usable image"):
        Pictures([torch.zeros(2, 64, 64), torch.ones(1, 8, 8)])
