"""The buffer gadget's properties for scans whose samples lie off the grid."""

from dataclasses import dataclass

from gadgets.mrd.trajectories import UNITS
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property

SPOKE_ORDERS = (
    "auto",
    "half_turn",
    "alternating",
    "full_turn",
    "golden",
    "small_golden",
    "tiny_golden",
    "full_golden",
)


@dataclass(frozen=True)
class Reading:
    """`CurvedProperties` documents each field."""

    trajectory_unit: str = "auto"
    spoke_order: str = "auto"
    gradient_delays: bool = True


class CurvedProperties(Gadget):
    trajectory_unit = Property(
        Reading.trajectory_unit,
        "What a trajectory counts in: ±0.5 of the matrix, ±π, or cycles a recon or an encoded "
        "field of view; auto takes the one in which it ends at the edge of k-space.",
        choices=UNITS,
    )
    spoke_order = Property(
        Reading.spoke_order,
        "The angles of radial lines that carry no trajectory; auto takes those that fit the data.",
        choices=SPOKE_ORDERS,
    )
    gradient_delays = Property(
        Reading.gradient_delays,
        "Estimate and correct the gradient delays and eddy-current phase of radial scans.",
    )

    def curved_reading(self) -> Reading:
        return Reading(self.trajectory_unit, self.spoke_order, self.gradient_delays)
