"""What we use of an MRD header."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Space:
    """A grid: its points and its extent in mm, both (z, y, x)."""

    matrix: tuple[int, int, int]
    field_of_view: tuple[float, float, float]


@dataclass(frozen=True)
class Limit:
    """The range of one counter. `center` is None where the header gives none."""

    minimum: int
    maximum: int
    center: int | None = None


@dataclass(frozen=True)
class Encoding:
    """One encoding space.

    Attributes:
        limits: by the counter's name in an acquisition header, such as `kspace_encode_step_1`.
        trajectory: in lower case, as is `calibration_mode` (empty when absent).
        acceleration: along (z, y).
        multiband: several slices are excited at once.
    """

    encoded: Space
    recon: Space
    limits: dict[str, Limit] = field(default_factory=dict)
    trajectory: str = "cartesian"
    acceleration: tuple[int, int] = (1, 1)
    calibration_mode: str = ""
    multiband: bool = False


@dataclass(frozen=True)
class Header:
    """What we use of a header. Absent text is empty and an absent number is None.

    Attributes:
        noise_dependency: the measurement id of the earlier scan that holds this scan's noise.
        coil_names: one a channel, in the order of the data.
        subject, study, measurement, system: the simple elements of `subjectInformation`,
            `studyInformation`, `measurementInformation` and `acquisitionSystemInformation`,
            as text by their MRD names, such as `subject["patientName"]`.
        sequence: the elements of `sequenceParameters`; `sequence["TE"]` has one a contrast.
        raw: the bytes that were parsed.
        doubts: warnings that belong on every image of the scan, such as of an unreadable field.
    """

    encodings: tuple[Encoding, ...] = ()
    noise_dependency: str = ""
    noise_bandwidth: float | None = None
    resonance_frequency_hz: float | None = None
    coil_names: tuple[str, ...] = ()
    subject: dict[str, str] = field(default_factory=dict, repr=False)
    study: dict[str, str] = field(default_factory=dict, repr=False)
    measurement: dict[str, str] = field(default_factory=dict, repr=False)
    system: dict[str, str] = field(default_factory=dict, repr=False)
    sequence: dict[str, tuple[str, ...]] = field(default_factory=dict)
    user_parameters: dict[str, int | float | str] = field(default_factory=dict, repr=False)
    raw: bytes = field(default=b"", repr=False, compare=False)
    doubts: tuple[str, ...] = field(default=(), compare=False)

    @property
    def is_siemens(self) -> bool:
        """Whether the scan follows that vendor's conventions."""
        return "siemens" in self.system.get("systemVendor", "").lower()

    @property
    def measurement_id(self) -> str:
        """The id under which later scans refer to this one."""
        return self.measurement.get("measurementID", "")
