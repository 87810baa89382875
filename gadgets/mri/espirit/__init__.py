"""ESPIRiT sensitivity maps (Uecker et al., MRM 2014).

Small patches of calibration data span a subspace. Projecting onto it is a convolution in
k-space, so at each pixel a coil × coil matrix, whose eigenvectors of eigenvalue 1 are the maps.
"""

from gadgets.mri.espirit.maps import EspiritSettings, espirit, espirit_planes, working_bytes

__all__ = ["EspiritSettings", "espirit", "espirit_planes", "working_bytes"]
