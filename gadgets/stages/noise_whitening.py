"""Measures the receivers' noise."""

from collections.abc import Iterator
from functools import cached_property

from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.noise import NoiseMeter
from gadgets.stream.channel import LINES_A_CALL
from gadgets.stream.gadget import Gadget


class NoiseWhiteningGadget(Gadget):
    """Measures the coils' noise covariance from the noise lines, until the first buffer is sent.

    Each buffer is then whitened and carries its noise level. Without noise lines the data pass
    unchanged, and the noise level is estimated from them.
    """

    handles = (Acquisition,)

    @cached_property
    def _meter(self) -> NoiseMeter:
        return NoiseMeter(self.context.header)

    def batch_limit(self) -> int:
        return LINES_A_CALL

    def process(self, message: Acquisition) -> Iterator[object]:
        return self._meter.process(message)
