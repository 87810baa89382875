"""The base of the gadgets that may be a chain's first to look at a buffer's samples."""

from dataclasses import replace

from gadgets.compute.gadget import ComputeGadget
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.screening import screened
from gadgets.stream.properties import Property


class ScreeningGadget(ComputeGadget):
    screening = Property(
        True, "Look for spikes and for lines that disagree, unless an earlier gadget has."
    )

    def admit(self, buffer: KSpaceBuffer) -> KSpaceBuffer:
        """`buffer` on this gadget's device, and screened once."""
        buffer = replace(buffer, data=self.move(buffer.data))
        if not self.screening:
            return buffer
        known = len(buffer.meta.get("CSMRI_Warning", ()))
        buffer = screened(buffer)
        for warning in buffer.meta.get("CSMRI_Warning", [])[known:]:
            self.context.warn(f"slice {buffer.line['idx']['slice']}: {warning}")
        return buffer
