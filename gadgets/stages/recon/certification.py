"""What the user is told about an image: its certificate as meta, and reasons for doubt."""

import math
from collections.abc import Sequence

from gadgets.mrd.messages import Meta
from gadgets.mri.folds import fold_warning
from gadgets.solver.certificate import Certificate
from gadgets.solver.estimate import Trial, is_noise
from gadgets.solver.settings import Settings
from gadgets.stages.recon.planes import Plane

#: Halfway, as a ratio, between an image that is 5.5 % wrong and one that is 11 % wrong.
DOUBTFUL_ERROR = 0.078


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
    certificate: Certificate, settings: Settings, plane: Plane, signals: Sequence[float]
) -> list[str]:
    """Warnings for an image that may be wrong although the solver did its job.

    Args:
        plane: any of the image's planes.
        signals: each plane's ‖y‖² on the solver's scale.
    """
    coils = len(plane.samples)
    samples = coils * plane.sampling.count * len(signals)
    noise_share = float(plane.noise / plane.scale) * math.sqrt(samples / (sum(signals) or 1.0))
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
    if warning := fold_warning(plane.sampling.folds, coils, settings.real_valued):
        found.append(warning)
    if settings.variant in ("fidelity_network", "fidelity_network_prior"):
        found.append(f"the variant {settings.variant} runs no check, so the energy may rise")
    return found


def error_doubts(estimate: float, trials: Sequence[Trial], plane: Plane, warned: bool) -> list[str]:
    """The warning for a large error `estimate`, with its likely cause and cure.

    `warned` says that the scan came with a warning, whose fault may be the real cause.
    """
    if estimate <= DOUBTFUL_ERROR:
        return []
    sets, coils = plane.maps.shape[:2]
    acceleration = plane.sampling.acceleration
    if is_noise(estimate, trials, float(plane.noise), coils):
        cause = "most of that is noise; use more averages, larger voxels or less acceleration"
    elif acceleration < 1.01:
        cause = "the maps do not explain all the coils' signal; suspect motion or the calibration"
    elif sets > 1:
        cause = (
            "the object folds into the field of view, so aliasing may pass for anatomy; enlarge "
            "the field of view, or accelerate less"
        )
    else:
        cause = (
            f"one sample in {acceleration:.1f} is too little for {coils} coil(s) here, so "
            "aliasing may pass for anatomy; accelerate less, or measure more of the centre"
        )
    first = "see the other warnings first; failing those, " if warned else ""
    return [f"the error is estimated at {estimate:.0%}: {first}{cause}"]
