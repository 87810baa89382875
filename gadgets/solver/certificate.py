"""The record of one reconstruction, by which anyone can see that the energy never rose."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest


@dataclass(frozen=True)
class Certificate:
    """What the solver did to one image.

    Attributes:
        energy: Φ at the start and after each iteration, for data scaled to an image near 1.
        accepted: for each iteration, whether a network's step was taken.
        stop_reason: "schedule" (all iterations ran), "tolerance" (the image stopped changing),
            "critical_point" (the stationarity fell below the tolerance), "iteration_limit" (it
            did not in time), "fully_sampled" (nothing was left to infer), or "fallback" (the
            network was mostly rejected, and this is the record of the network-free image).
        data_residual: ‖Ex − y‖ / ‖y‖.
        stationarity: how far a prior step moves the image, over the image's norm. It is zero at
            a critical point of Φ.
        warnings: what the user should know about the image.
    """

    energy: tuple[float, ...]
    accepted: tuple[bool, ...]
    stop_reason: str
    data_residual: float
    stationarity: float
    warnings: tuple[str, ...] = ()


_GRAVEST_FIRST = (
    "fallback",
    "iteration_limit",
    "critical_point",
    "schedule",
    "tolerance",
    "fully_sampled",
)


def combine(planes: Sequence[Certificate], signals: Sequence[float]) -> Certificate:
    """The certificate of a volume whose planes were solved apart, on one intensity scale.

    Energies add. An iteration counts as accepted if it was for most of the signal; `signals`
    holds each plane's ‖y‖².
    """
    total = sum(signals) or 1.0
    shares = [signal / total for signal in signals]

    def root_mean_square(values: Sequence[float]) -> float:
        return sum(share * value**2 for share, value in zip(shares, values, strict=True)) ** 0.5

    length = max(len(plane.energy) for plane in planes)
    energies = [plane.energy + plane.energy[-1:] * (length - len(plane.energy)) for plane in planes]
    verdicts = zip_longest(*(plane.accepted for plane in planes), fillvalue=False)
    return Certificate(
        energy=tuple(sum(values) for values in zip(*energies, strict=True)),
        accepted=tuple(
            sum(share for share, taken in zip(shares, row, strict=True) if taken) > 0.5
            for row in verdicts
        ),
        stop_reason=min((plane.stop_reason for plane in planes), key=_GRAVEST_FIRST.index),
        data_residual=root_mean_square([plane.data_residual for plane in planes]),
        stationarity=root_mean_square([plane.stationarity for plane in planes]),
        warnings=tuple(dict.fromkeys(text for plane in planes for text in plane.warnings)),
    )
