"""What the user is told about an image: its certificate as meta, and reasons for doubt."""

from gadgets.mrd.messages import Meta
from gadgets.solver.certificate import Certificate
from gadgets.solver.measurements import Sampling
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
    certificate: Certificate, settings: Settings, sampling: Sampling, coils: int, noise_share: float
) -> list[str]:
    """Warnings for an image that may be wrong although the solver did its job.

    Args:
        noise_share: the data residual that noise alone would leave.
    """
    found = list(certificate.warnings)
    if certificate.energy[0] == 0 and certificate.stop_reason != "fully_sampled":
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
    folds = sampling.folds()
    if folds > coils * (2 if settings.real_valued else 1):
        found.append(
            f"the regular sampling folds the image {folds}-fold, more than {coils} coil(s) can "
            "unfold; expect aliasing"
        )
    if settings.variant in ("fidelity_network", "fidelity_network_prior"):
        found.append(f"the variant {settings.variant} runs no check, so the energy may rise")
    return found
