"""Lines whose readout oversampling Gadgetron has removed."""

from dataclasses import replace

import numpy as np

from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition


def recentred(line: Acquisition, header: Header) -> Acquisition:
    """The line with the centre of its field of view on pixel `n // 2`, where MRD has it.

    RemoveROOversamplingGadget keeps `n` of `N` pixels from `(N − n) // 2` on. For an odd `n` and
    an even `N` that is one pixel early, so the picture is moved back, around its edge.
    """
    width = line.data.shape[1]
    if width % 2 == 0 or (space := int(line.header["encoding_space_ref"])) >= len(header.encodings):
        return line
    encoding = header.encodings[space]
    wide, share = encoding.encoded.matrix[2], encoding.recon.field_of_view[2]
    share /= encoding.encoded.field_of_view[2]
    narrowed = width < wide and abs(width - share * wide) < 1
    centred = int(line.header["center_sample"]) in (0, width // 2)
    if wide % 2 or not (narrowed and centred and encoding.trajectory == "cartesian"):
        return line
    ramp = np.exp(2j * np.pi * (np.arange(width) - width // 2) / width).astype(np.complex64)
    return replace(line, data=line.data * ramp)
