"""The base of the gadgets that may be a chain's first to look at a buffer's samples."""

from gadgets.compute.gadget import ComputeGadget
from gadgets.compute.transfer import with_moved
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.screening import screened
from gadgets.stream.properties import Property

_ON_DEVICE = ("data", "reference", "maps", "colouring")


class ScreeningGadget(ComputeGadget):
    screening = Property(
        True, "Look for spikes and for lines that disagree, unless an earlier gadget has."
    )

    def admit(self, buffer: KSpaceBuffer) -> KSpaceBuffer:
        """`buffer` on this gadget's device, and screened once."""
        # In this order, a buffer that is still on the host is screened there without a round trip.
        buffer = self._screened(buffer) if self.screening else buffer
        return with_moved(buffer, _ON_DEVICE, self.target)

    def _screened(self, buffer: KSpaceBuffer) -> KSpaceBuffer:
        known = len(buffer.meta.get("CSMRI_Warning", ()))
        buffer = screened(buffer)
        for warning in buffer.meta.get("CSMRI_Warning", [])[known:]:
            self.context.warn(f"slice {buffer.line['idx']['slice']}: {warning}")
        return buffer
