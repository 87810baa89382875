"""What the user is told about an image: its certificate as meta, and reasons for doubt."""

import torch
from torch import Tensor

from gadgets.mrd.messages import Meta
from gadgets.mri.algebra import power
from gadgets.mri.fourier import to_image
from gadgets.solver.certificate import Certificate
from gadgets.solver.settings import Settings


def certificate_meta(certificate: Certificate) -> Meta:
    return {
        # Rounding is monotonic, so the text never rises where the energy does not.
        "CSMRI_Energy": [f"{value:.10g}" for value in certificate.energy],
        "CSMRI_Accepted": [str(int(taken)) for taken in certificate.accepted],
        "CSMRI_StopReason": [certificate.stop_reason],
        "CSMRI_DataResidual": [f"{certificate.data_residual:.6g}"],
        "CSMRI_Stationarity": [f"{certificate.stationarity:.6g}"],
    }


def doubts(
    certificate: Certificate, settings: Settings, mask: Tensor, coils: int, noise_share: float
) -> list[str]:
    """Warnings for an image that may be wrong although the solver did its job.

    Args:
        mask: bool `[row, column]`, as the solver saw it.
        noise_share: the data residual that noise alone would leave.
    """
    found = list(certificate.warnings)
    if certificate.energy[0] == 0 and not mask.all():
        found.append("the data hold no signal, so the image is empty")
    if certificate.data_residual > max(0.12, 2 * noise_share):
        cause = (
            "the image has phase, so turn real_valued off"
            if settings.real_valued
            else ("suspect motion, or a calibration scan that does not match")
        )
        found.append(
            f"the image leaves {certificate.data_residual:.0%} of the data unexplained; {cause}"
        )
    folds = _coherent_folds(mask)
    if folds > coils * (2 if settings.real_valued else 1):
        found.append(
            f"the regular sampling folds the image {folds}-fold, more than {coils} coil(s) can "
            "unfold; expect aliasing"
        )
    if settings.variant in ("fidelity_network", "fidelity_network_prior"):
        found.append(f"the variant {settings.variant} runs no check, so the energy may rise")
    return found


def _coherent_folds(mask: Tensor) -> int:
    """How many strong peaks the point spread function has; random sampling has one."""
    spread = power(to_image(mask.to(torch.complex64)))
    # A peak on the edge continues on the other side, and must count once.
    nearby = spread
    for axis in (0, 1):
        nearby = torch.stack([nearby.roll(shift, axis) for shift in range(-3, 4)]).amax(0)
    return int(((spread == nearby) & (spread > 0.2 * spread.max())).sum())
