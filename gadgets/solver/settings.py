"""The solver's settings, and the schedule that they give for a scan's noise."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gadgets.solver.prior import LONGEST_STEP

VARIANTS = ("full", "fidelity_prior", "fidelity_network", "fidelity_network_prior")
# For each iteration that is skipped, the first level and the first ρ shrink by this factor, and
# the fall is bent by this much to end more slowly.
_HEAD_START, _BEND = 0.775, 0.1


@dataclass(frozen=True)
class Settings:
    """Levels and weights refer to data scaled so that the image spans about 0 to 1.

    `IterativeReconGadget` documents each field as a property, but `skipped`: that counts the
    iterations which an easy scan was spared, so that the others begin nearer to the end.
    """

    iterations: int = 8
    variant: str = "full"
    check: str = "descent"
    sparsity: float = 0.3
    exponent: float = 0.8
    wavelet: str = "haar"
    first_level: float = 49 / 255
    last_level: float = 2 / 255
    noise_factor: float = 1.0
    fidelity_steps: int = 4
    last_step: float = LONGEST_STEP
    views: int = 1
    real_valued: bool = False
    tolerance: float = 1e-4
    critical_iterations: int = 0
    sigma: float = 0.0
    hard_iterations: int = 12
    easy_iterations: int = 6
    skipped: int = 0


def network_free(settings: Settings) -> Settings:
    """`settings` with the schedule that suits wavelet shrinkage, as in the `wavelet` config."""
    return replace(settings, iterations=30, variant="full", check="descent", views=1, skipped=0)


def for_hard_scans(settings: Settings) -> Settings:
    """`settings` with the longer schedule, unless its length was chosen."""
    if settings.iterations != Settings.iterations:
        return settings
    return replace(settings, iterations=settings.hard_iterations)


def for_easy_scans(settings: Settings, spare: int) -> Settings:
    """`settings` without up to `spare` iterations, unless the schedule's length was chosen."""
    if settings.iterations != Settings.iterations:
        return settings
    skipped = min(spare, settings.iterations - settings.easy_iterations)
    return replace(settings, iterations=settings.iterations - skipped, skipped=skipped)


def shortened(settings: Settings, hard: bool) -> Settings:
    """`settings` with a quarter off the schedule that the scan, which may be `hard`, would get."""
    whole = (for_hard_scans(settings) if hard else settings).iterations
    iterations = whole - (whole + settings.skipped) // 4
    return replace(settings, iterations=iterations, hard_iterations=iterations)


def quick(settings: Settings) -> Settings:
    """`settings` for a side computation, without what costs much and changes the image little."""
    return replace(settings, views=1, critical_iterations=0)


@dataclass(frozen=True)
class Stage:
    """What one iteration uses.

    Attributes:
        level: the error that the denoiser expects in its input, `[batch]`.
        stiffness: ρ of the fidelity module, `[batch]`.
        step: the prior module's step, as a share of 1/L.
    """

    level: Tensor
    stiffness: Tensor
    step: float


def schedule(settings: Settings, noise: Tensor) -> list[Stage]:
    """Levels that fall geometrically to just above `noise`, the complex RMS a sample, `[batch]`.

    ρ follows the noise variance over the error variance, which is how Bayes' rule weighs data
    against an estimate. The step grows, so that each iterate fits the data more closely than the
    last and a good network's path runs downhill.
    """
    last = (settings.last_level**2 + (1.2 * noise) ** 2).sqrt()
    head, bend = _HEAD_START**settings.skipped, 1 - _BEND * settings.skipped
    first = last.clamp_min(head * settings.first_level)
    stages = []
    for index in range(settings.iterations):
        progress = index / (settings.iterations - 1) if settings.iterations > 1 else 1.0
        level = torch.lerp(first.log(), last.log(), progress**bend).exp()
        step = settings.last_step * (0.15 + 0.85 * progress)
        stiffness = (noise / level) ** 2 * (head ** (1 - progress) / 4) + 1e-4
        stages.append(Stage(level, stiffness, step))
    return stages
