"""The gadget that turns a large coil array into a few virtual coils."""

from collections.abc import Iterator
from dataclasses import replace

from gadgets.compute.gadget import ComputeGadget
from gadgets.mri.compression import mix_coils, principal_coils
from gadgets.mri.fourier import resize_centred
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.curved import CurvedPlanes
from gadgets.stages.recon.planes import with_noise_level
from gadgets.stream.properties import Property

# The centre of k-space holds the signal; the rest would add mostly noise to the SVD.
_CENTRE = 48


class CoilCompressionGadget(ComputeGadget):
    """Keeps the strongest virtual coils of a large array (SVD), which makes all later work cheaper.

    The mixing is orthonormal, so white noise stays white and keeps its level.
    """

    handles = (KSpaceBuffer,)

    coils = Property(16, "The most virtual coils to keep; 0 turns compression off.", 0, 1024)

    def process(self, buffer: KSpaceBuffer) -> Iterator[KSpaceBuffer]:
        if buffer.maps is not None or not 0 < self.coils < len(buffer.data):
            return iter([buffer])
        return self.each(self._compress, [buffer])

    def _compress(self, buffer: KSpaceBuffer) -> KSpaceBuffer:
        # The weak virtual coils that are about to go are the ones that show the noise.
        buffer = with_noise_level(replace(buffer, data=self.move(buffer.data)))
        reference = None if buffer.reference is None else self.move(buffer.reference)
        source = buffer.data if reference is None else reference
        centre = resize_centred(source, [min(size, _CENTRE) for size in source.shape[1:]])
        if buffer.trajectory:
            centre = CurvedPlanes(buffer).central_samples(_CENTRE)
        matrix, energies = principal_coils(centre)
        matrix = matrix[: self.coils]
        kept = float(energies[: self.coils].sum() / energies.sum()) if energies.any() else 1.0
        return replace(
            buffer,
            data=mix_coils(matrix, buffer.data),
            reference=None if reference is None else mix_coils(matrix, reference),
            meta={**buffer.meta, "CSMRI_CompressionKept": [f"{kept:.6f}"]},
        )
