"""A plugin for csmri-gadgets."""

from collections.abc import Iterator
from dataclasses import replace

from gadgets import CsmriError, Gadget, KSpaceBuffer, Property


class DropCoilGadget(Gadget):
    """Leaves a faulty coil out of the reconstruction."""

    handles = (KSpaceBuffer,)
    stateless = True

    coil = Property(0, "The coil to leave out, counted from 0.", minimum=0)

    def process(self, buffer: KSpaceBuffer) -> Iterator[KSpaceBuffer]:
        coils = len(buffer.data)
        if self.coil >= coils or coils == 1:
            raise CsmriError(f"cannot drop coil {self.coil} of {coils}; change DropCoil.coil")
        kept = [coil for coil in range(coils) if coil != self.coil]
        signal = buffer.coil_signal
        yield replace(
            buffer,
            data=buffer.data[kept],
            reference=None if buffer.reference is None else buffer.reference[kept],
            coil_signal=None if signal is None else signal[kept][:, kept],
            meta={**buffer.meta, "DroppedCoil": [str(self.coil)]},
        )
