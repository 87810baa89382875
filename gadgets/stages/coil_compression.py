"""The gadget that turns a large coil array into a few virtual coils."""

from collections.abc import Iterator
from dataclasses import replace

import torch

from gadgets.mri.compression import coils_worth_keeping, principal_coils
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.admission import ScreeningGadget
from gadgets.stages.recon.coils import own_signal, shared_signal, with_coils
from gadgets.stream.properties import Property

# Compression that keeps less than this share of an image's signal has lost some of the image.
_LEAST_KEPT = 0.9
# An array that is within `coils` is mixed only if that leaves at most this share of its channels.
_WORTHWHILE = 0.8


class CoilCompressionGadget(ScreeningGadget):
    """Keeps the strongest virtual coils of a large array (SVD), which makes all later work cheaper.

    The mixing is orthonormal, so white noise stays white and keeps its level. All images of a
    slice get the same mixing.
    """

    handles = (KSpaceBuffer,)

    coils = Property(16, "The most virtual coils to keep; 0 turns compression off.", 0, 1024)
    coil_loss = Property(
        0.003,
        "Keep fewer, down to 8, if the rest hold under this share of the energy beyond the "
        "strongest four; 0 never does.",
        0,
        0.1,
    )

    def process(self, buffer: KSpaceBuffer) -> Iterator[KSpaceBuffer]:
        if buffer.maps is not None or not self.coils or not self._pays(buffer):
            return iter([buffer])
        return self.each(self._compress, [buffer])

    def _pays(self, buffer: KSpaceBuffer) -> bool:
        channels = len(buffer.data)
        return channels > self.coils or self._count(buffer) <= _WORTHWHILE * channels

    def _count(self, buffer: KSpaceBuffer) -> int:
        """From the slice's signal alone, so that all frames of a series get the same."""
        signal = buffer.coil_signal
        if signal is None or len(signal) != len(buffer.data) or not signal.isfinite().all():
            return min(self.coils, len(buffer.data))
        return coils_worth_keeping(principal_coils(signal)[1], self.coils, self.coil_loss)

    def _compress(self, buffer: KSpaceBuffer) -> KSpaceBuffer:
        count = self._count(buffer)
        buffer = self.admit(buffer)
        matrix = principal_coils(shared_signal(buffer))[0][:count]
        signal, exact = own_signal(buffer), matrix.to(torch.complex128)
        total = float(signal.trace().real)
        kept = float((exact @ signal @ exact.mH).trace().real) / total if total else 1.0
        meta = {**buffer.meta, "CSMRI_CompressionKept": [f"{kept:.6f}"]}
        # The slice's first image chose the virtual coils, and may have been all noise.
        if total and kept < _LEAST_KEPT * float(principal_coils(signal)[1][:count].sum()) / total:
            warning = (
                f"the virtual coils of the slice's first image keep only {kept:.0%} of this "
                "image's signal; set CoilCompression.coils=0"
            )
            self.context.warn(warning)
            meta["CSMRI_Warning"] = [*meta.get("CSMRI_Warning", []), warning]
        return replace(with_coils(buffer, matrix), meta=meta)
