import math
from random import Random

import numpy as np
import torch

from gadgets.solver.temporal.architecture import TemporalNetwork
from gadgets.solver.weights import read_network
from gadgets.tools.simulate.cine import chest
from gadgets.tools.training.cine.films import Films, draw_film
from gadgets.tools.training.trainer import Plan, Trainer


def test_stills_are_set_in_motion(tmp_path):
    np.save(tmp_path / "still.npy", chest((1, 160, 160), 0, 0))
    film = draw_film(Random(1), Films([tmp_path]), (10, 24, 128))
    assert film.shape == (10, 24, 128)
    assert film.isfinite().all()
    assert film.std(0).quantile(0.95) > 0.005


def test_training_on_cines_writes_a_temporal_network_that_has_learnt(tmp_path):
    series = np.concatenate([chest((1, 64, 64), 0, frame / 8) for frame in range(8)])
    np.savez(tmp_path / "cine.npz", series=series[None])
    output = tmp_path / "temporal.safetensors"
    trainer = Trainer(Plan("temporal", 2), Films([tmp_path]), output, torch.device("cpu"))
    assert all(map(math.isfinite, trainer.run()))
    network = read_network(str(output)).network
    assert isinstance(network, TemporalNetwork)
    assert network.tail.weight.any()
