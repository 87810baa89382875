"""The properties of the iterative reconstruction."""

from dataclasses import fields

from gadgets.solver.check import CHECKS
from gadgets.solver.settings import VARIANTS, Settings
from gadgets.solver.weights import SHIPPED
from gadgets.stages.recon.admission import ScreeningGadget
from gadgets.stages.temporal.properties import MODES
from gadgets.stream.properties import Property

_DEFAULT = Settings()
NO_WEIGHTS = "none"
#: Each is a property, and the role of the images that it adds.
COMPANIONS = ("network_share", "zero_filled", "error_map")


class ReconProperties(ScreeningGadget):
    weights = Property(
        "default",
        "The network: default, real_valued, ircnn, a file from csmri train, or none for wavelet "
        "shrinkage in its place.",
        local=True,
        remote_choices=(*SHIPPED, NO_WEIGHTS),
    )
    temporal = Property(
        "auto",
        "Which undersampled frames of a slice are solved together. auto means the cardiac phases, "
        "unless real_valued or rician_weights is set.",
        choices=MODES,
    )
    temporal_weights = Property(
        "temporal",
        "The network for frames that are solved together: temporal, a file from csmri train, or "
        "none for shrinkage along time. With weights=none it is none too.",
        local=True,
        remote_choices=("temporal", NO_WEIGHTS),
    )
    iterations = Property(
        _DEFAULT.iterations,
        "Length of the schedule. If it is set, it holds for hard and easy scans too.",
        1,
        500,
    )
    hard_iterations = Property(
        _DEFAULT.hard_iterations,
        "Its length for a Cartesian scan with several coils and under a quarter of the samples, "
        "while iterations is at its default.",
        1,
        500,
    )
    easy_iterations = Property(
        _DEFAULT.easy_iterations,
        "Its least length, for a regular scan that the coils alone nearly unfold, while "
        "iterations is at its default.",
        1,
        _DEFAULT.iterations,
    )
    views = Property(
        _DEFAULT.views, "Mirrored and shifted views that the network is averaged over.", 1, 8
    )
    variant = Property(
        _DEFAULT.variant,
        "Which modules run. With a network, only full keeps the energy from rising.",
        choices=VARIANTS,
    )
    check = Property(
        _DEFAULT.check,
        "descent tests the energy itself; proposition tests the paper's sufficient condition.",
        choices=tuple(CHECKS),
    )
    sparsity = Property(
        _DEFAULT.sparsity, "The wavelet weight λ, as a multiple of noise^(2 − exponent).", 0, 1000
    )
    exponent = Property(_DEFAULT.exponent, "p of the ℓp term.", 0.1, 1)
    wavelet = Property(
        _DEFAULT.wavelet, "The energy's wavelet.", choices=("haar", "db2", "db4", "sym4", "sym8")
    )
    first_level = Property(
        _DEFAULT.first_level, "The denoiser's first level, for an image that spans 0 to 1.", 1e-4, 1
    )
    last_level = Property(
        _DEFAULT.last_level, "The denoiser's last level; the scan's noise raises it.", 1e-4, 1
    )
    noise_factor = Property(
        _DEFAULT.noise_factor,
        "Multiplies the measured or estimated noise; 0 takes the data as exact.",
        0,
        100,
    )
    fidelity_steps = Property(
        _DEFAULT.fidelity_steps,
        "Conjugate-gradient steps an iteration; hard scans get up to four times as many, and clean "
        "data more.",
        1,
        100,
    )
    last_step = Property(
        _DEFAULT.last_step,
        "The prior module's last step, as a share of 1/L. Less leaves less of the data's noise.",
        0.01,
        0.99,
    )
    tolerance = Property(
        _DEFAULT.tolerance, "Stop when the image changes by less than this share of its norm.", 0, 1
    )
    critical_iterations = Property(
        _DEFAULT.critical_iterations,
        "After the schedule, up to this many prior steps on to a critical point. They fit noise.",
        0,
        100_000,
    )
    real_valued = Property(_DEFAULT.real_valued, "The image is known to have no phase.")
    rician_weights = Property(
        NO_WEIGHTS,
        "rician, or a file from csmri train, removes Rician noise from the magnitude image.",
        local=True,
        remote_choices=("rician", NO_WEIGHTS),
    )
    sigma = Property(_DEFAULT.sigma, "Rician σ in the image's units; 0 estimates it.", 0)
    network_share = Property(False, "Add a series: the result minus the network-free result.")
    zero_filled = Property(False, "Add a series with the zero-filled image.")
    error_estimate = Property(True, "Estimate each image's error, and warn when it is large.")
    error_map = Property(False, "Add a series with the likely error of each pixel.")

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        # Whoever asks for the default length gets it on every scan, as with any other length.
        if "iterations" in values and self.iterations == _DEFAULT.iterations:
            for name in {"hard_iterations", "easy_iterations"} - values.keys():
                setattr(self, name, self.iterations)

    def solver_settings(self) -> Settings:
        names = {field.name for field in fields(Settings)} & self.properties().keys()
        return Settings(**{name: getattr(self, name) for name in names})
