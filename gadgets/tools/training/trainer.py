"""The training loop: seeded, and resumed from its checkpoint to the same weights."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from random import Random

import torch
from torch import nn

from gadgets.errors import WeightsError
from gadgets.solver.architectures import Ircnn, RicianNetwork, UNet
from gadgets.solver.temporal.architecture import TemporalNetwork
from gadgets.solver.weights import read_network, read_tensors, save_weights, write_tensors
from gadgets.tools.training.cine.lesson import SeriesLesson
from gadgets.tools.training.lessons import GaussianLesson, Lesson, LoopLesson, RicianLesson
from gadgets.tools.training.optimiser import Muon
from gadgets.tools.training.pictures import Pictures
from gadgets.tools.training.scans import coil_scans, real_scans

RECIPES: dict[str, tuple[type[nn.Module], Callable[[Pictures, torch.device], Lesson]]] = {
    "denoiser": (UNet, GaussianLesson),
    "default": (UNet, partial(LoopLesson, coil_scans)),
    "real_valued": (UNet, partial(LoopLesson, real_scans)),
    "ircnn": (Ircnn, partial(GaussianLesson, side=32)),
    "rician": (RicianNetwork, RicianLesson),
    "temporal": (TemporalNetwork, SeriesLesson),
}


@dataclass(frozen=True)
class Plan:
    """Everything but the images that decides the result; see `csmri train --help`."""

    recipe: str
    steps: int
    seed: int = 0
    rate: float = 0.006
    start: str = ""
    checkpoint_steps: int = 250
    bfloat16: bool = False


def checkpoint_path(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


class Trainer:
    """Trains towards `output`, going on from the checkpoint beside it if there is one."""

    def __init__(self, plan: Plan, pictures: Pictures, output: Path, device: torch.device) -> None:
        self.plan, self._output = plan, output
        architecture, lesson = RECIPES[plan.recipe]
        self._new_lesson = partial(lesson, pictures, device)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(plan.seed)
            self.network = architecture()
        # A path would tie the file to one machine; the checksum names the start for good.
        start = self._start_from(plan.start) if plan.start else ""
        self._description = {**asdict(plan), "start": start, "slices": len(pictures)}
        self.network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        if plan.bfloat16:
            # Only the layers: the solver around them needs float32 to compare energies.
            layers = (
                self.network.network if isinstance(self.network, RicianNetwork) else self.network
            )
            layers.forward = torch.autocast(device.type, torch.bfloat16)(layers.forward)

        parameters = list(self.network.parameters())
        inner = [item for item in parameters if item.dim() == 4 and min(item.shape[:2]) >= 32]
        outer = [item for item in parameters if not any(item is other for other in inner)]
        self._optimisers = [Muon(inner, plan.rate), torch.optim.Adam(outer, plan.rate / 3)]
        self.step = self._resume() if checkpoint_path(output).exists() else 0

    def run(self) -> Iterator[float]:
        """Yield the loss of each remaining step, then write the weights."""
        plan = self.plan
        while self.step < plan.steps:
            # Each stretch between checkpoints has its own random numbers and scans in progress.
            random, lesson = Random(f"{plan.seed}/{self.step}"), self._new_lesson()
            for _ in range(min(plan.checkpoint_steps, plan.steps - self.step)):
                yield self._update(lesson.loss(self.network, random, self.step / plan.steps))
            self._save_checkpoint()
        save_weights(self._output, self.network, **self._description)
        checkpoint_path(self._output).unlink()

    def _update(self, loss: torch.Tensor) -> float:
        self.network.zero_grad()
        loss.backward()
        size = nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        # A short warm-up, a plateau, then a straight fall to zero.
        share = min((self.step + 1) / 100, 1.0, (1 - self.step / self.plan.steps) / 0.8)
        for optimiser in self._optimisers if size.isfinite() else ():
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * share
            optimiser.step()
        self.step += 1
        return loss.item()

    def _start_from(self, source: str) -> str:
        weights = read_network(source)
        target = self.network
        if isinstance(target, RicianNetwork) and isinstance(weights.network, UNet):
            target = target.network
        if type(target) is not type(weights.network):
            raise WeightsError(
                f"{source} holds another network than the recipe {self.plan.recipe} trains; "
                "leave out --start"
            )
        target.load_state_dict(weights.network.state_dict())
        return weights.checksum

    def _save_checkpoint(self) -> None:
        tensors = {f"network/{name}": value for name, value in self.network.state_dict().items()}
        for number, optimiser in enumerate(self._optimisers):
            for index, state in optimiser.state_dict()["state"].items():
                tensors |= {f"{number}/{index}/{name}": value for name, value in state.items()}
        description = {"plan": self._description, "step": self.step}
        write_tensors(checkpoint_path(self._output), tensors, description)

    def _resume(self) -> int:
        path = checkpoint_path(self._output)
        tensors, description = read_tensors(path)
        if description.get("plan") != self._description:
            raise WeightsError(
                f"{path} comes from other images or options ({description.get('plan')}); "
                "repeat those, or delete it"
            )
        states = [optimiser.state_dict() for optimiser in self._optimisers]
        network = {}
        for key, value in tensors.items():
            owner, *place = key.split("/")
            if owner == "network":
                network[place[0]] = value
            else:
                states[int(owner)]["state"].setdefault(int(place[0]), {})[place[1]] = value
        self.network.load_state_dict(network)
        for optimiser, state in zip(self._optimisers, states, strict=True):
            optimiser.load_state_dict(state)
        return int(description["step"])
