"""Chooses the layout of an encoding space. A new way through k-space is added here."""

from collections.abc import Collection

from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.cartesian.layout import CartesianLayout
from gadgets.stages.buffering.curved.layout import CurvedLayout, is_curved
from gadgets.stages.buffering.curved.properties import Reading
from gadgets.stages.buffering.layout import Layout


def open_layout(
    header: Header,
    space: int,
    first: Acquisition,
    reading: Reading | None = None,
    negated: Collection[int] = (),
) -> Layout:
    """The layout of an encoding space, given its first line and each layout's settings."""
    if is_curved(header, space, first):
        return CurvedLayout(header, space, reading)
    return CartesianLayout(header, space, negated)
