"""From the encoded grid to the header's recon matrix."""

import math

from torch import Tensor

from gadgets.errors import InputError
from gadgets.mrd.header import Space
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.stages.image_output.orientation import Orientation

_MOST_INTERPOLATION = 8


def fit(pixels: Tensor, encoded: Space, recon: Space, turn: Orientation) -> tuple[Tensor, Space]:
    """Resample `[z, y, x]` to the recon pixel, turn it, and crop it to the recon matrix.

    The crop comes last: an even side has one more pixel before its centre than after it, so
    turning a cropped image would bring its first row to the wrong edge.
    """
    matrix, extent = list(recon.matrix), list(recon.field_of_view)
    have, size = pixels.shape[0], matrix[0]
    flat = 1 in (have, size)
    if flat:  # In 2D, z is the thickness.
        matrix[0], extent[0] = have, extent[0] / size if have == 1 else encoded.field_of_view[0]
    for axis in range(int(flat), 3):
        pixels = _resample(pixels, axis, encoded, recon)
    fitted = Space((matrix[0], matrix[1], matrix[2]), (extent[0], extent[1], extent[2]))
    return resize_centred(turn.apply(pixels), fitted.matrix), fitted


def _resample(pixels: Tensor, axis: int, encoded: Space, recon: Space) -> Tensor:
    """Change one axis' pixel size through k-space, keeping the values."""
    have, size = encoded.matrix[axis], recon.matrix[axis]
    covered, wanted = encoded.field_of_view[axis], recon.field_of_view[axis]
    exact = covered / wanted * size
    if not 0.5 < exact <= _MOST_INTERPOLATION * max(have, size):
        raise InputError(
            f"the encoded field of view of {covered:g} mm along {'zyx'[axis]} does not go "
            f"with the recon one of {wanted:g} mm; correct the header"
        )
    # Vendors round oversampled matrices by up to a line, which is no change of resolution.
    if abs(exact - have) <= 0.99:
        return pixels
    kspace = resize_centred(to_kspace(pixels.movedim(axis, -1), (-1,)), (round(exact),))
    return (to_image(kspace, (-1,)) * math.sqrt(round(exact) / have)).movedim(-1, axis)
