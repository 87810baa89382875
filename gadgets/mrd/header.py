"""The MRD header, read leniently: only what the reconstruction needs must be there.

Matrices and fields of view are in array order, (z, y, x).
"""

import codecs
import math
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gadgets.errors import InputError

MAX_HEADER_BYTES = 16 << 20
MAX_MATRIX = (1024, 2048, 8192)
MAX_MATRIX_POINTS = 1 << 27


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
    """

    encoded: Space
    recon: Space
    limits: dict[str, Limit] = field(default_factory=dict)
    trajectory: str = "cartesian"
    acceleration: tuple[int, int] = (1, 1)
    calibration_mode: str = ""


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

    @property
    def measurement_id(self) -> str:
        """The id under which later scans refer to this one."""
        return self.measurement.get("measurementID", "")


def parse_header(raw: bytes | str) -> Header:
    """Parse header XML, whatever its text encoding, namespace or unknown elements."""
    raw = raw.encode(errors="replace") if isinstance(raw, str) else bytes(raw)
    if len(raw) > MAX_HEADER_BYTES:
        raise InputError(f"the MRD header is over {MAX_HEADER_BYTES >> 20} MiB; shorten it")
    root = _parse_xml(raw)
    noise_ids = [
        _text(dependency, "measurementID")
        for dependency in root.iterfind("measurementInformation/measurementDependency")
        if _text(dependency, "dependencyType").lower() == "noise"
    ]
    labels = root.iterfind("acquisitionSystemInformation/coilLabel")
    sequence: dict[str, tuple[str, ...]] = {}
    for element in root.iterfind("sequenceParameters/*"):
        sequence[element.tag] = (*sequence.get(element.tag, ()), _text(element, "."))
    return Header(
        encodings=tuple(map(_encoding, root.iterfind("encoding"))),
        noise_dependency=noise_ids[0] if noise_ids else "",
        noise_bandwidth=_number(root, "*/relativeReceiverNoiseBandwidth"),
        resonance_frequency_hz=_number(root, "*/H1resonanceFrequency_Hz"),
        coil_names=tuple(_text(label, "coilName") for label in labels),
        subject=_section(root, "subjectInformation"),
        study=_section(root, "studyInformation"),
        measurement=_section(root, "measurementInformation"),
        system=_section(root, "acquisitionSystemInformation"),
        sequence=sequence,
        user_parameters=_user_parameters(root),
        raw=raw,
    )


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace").partition("\0")[0]
    raw = raw.partition(b"\0")[0].removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _parse_xml(raw: bytes) -> Element:
    """The root element, with namespaces taken off every tag."""
    # The declaration goes, since it often names another encoding than the bytes have.
    text = re.sub(r"\A<\?xml[^>]*>", "", _decode(raw).strip())
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError("the MRD header declares XML entities; send it without them") from None
    except ParseError as error:
        raise InputError(f"the MRD header is not valid XML ({error}); export it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "ismrmrdHeader":
        raise InputError(f"the header's root is {root.tag[:40]!r}; give an <ismrmrdHeader>")
    return root


def _text(parent: Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()


def _number(parent: Element, path: str) -> float | None:
    """A number that we can do without: None if it is absent or unreadable."""
    try:
        value = float(_text(parent, path))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _whole(parent: Element, path: str) -> int | None:
    """An integer that places data, so that an unreadable one is an error."""
    text, value = _text(parent, path), _number(parent, path)
    if text and (value is None or value < 0 or value % 1):
        raise InputError(
            f"the MRD header has {text[:40]!r} for {parent.tag}/{path}; give a whole number"
        )
    return None if value is None else int(value)


def _section(root: Element, name: str) -> dict[str, str]:
    texts = {element.tag: _text(element, ".") for element in root.iterfind(f"{name}/*")}
    return {tag: text for tag, text in texts.items() if text}


def _user_parameters(root: Element) -> dict[str, int | float | str]:
    parameters: dict[str, int | float | str] = {}
    for element in root.iterfind("userParameters/*"):
        name, number = _text(element, "name"), _number(element, "value")
        if number is not None and element.tag == "userParameterLong":
            parameters[name] = int(number)
        elif number is not None and element.tag == "userParameterDouble":
            parameters[name] = number
        else:
            parameters[name] = _text(element, "value")
    return parameters


def _spaces(encoding: Element) -> tuple[Space, Space]:
    """The encoded and the recon space. One that lacks an extent has the other's pixels, or 1 mm."""
    axes = []
    for axis, name in enumerate("zyx"):
        encoded = _whole(encoding, f"encodedSpace/matrixSize/{name}") or int(name == "z")
        if not encoded:
            raise InputError(f"the MRD header gives no encodedSpace/matrixSize/{name}; add it")
        sides = (encoded, _whole(encoding, f"reconSpace/matrixSize/{name}") or encoded)
        if max(sides) > MAX_MATRIX[axis]:
            raise InputError(
                f"the matrix size {max(sides):.9g} along {name} is past the limit of "
                f"{MAX_MATRIX[axis]}; check the header"
            )
        given = [
            max(0.0, _number(encoding, f"{space}/fieldOfView_mm/{name}") or 0)
            for space in ("encodedSpace", "reconSpace")
        ]
        pixel = given[0] / sides[0] or given[1] / sides[1] or 1.0
        axes.append([(side, mm or pixel * side) for side, mm in zip(sides, given, strict=True)])
    spaces = []
    for z, y, x in zip(*axes, strict=True):
        if z[0] * y[0] * x[0] > MAX_MATRIX_POINTS:
            raise InputError(
                f"the matrix {x[0]} x {y[0]} x {z[0]} is past the limit of {MAX_MATRIX_POINTS} "
                "points; check the header"
            )
        spaces.append(Space((z[0], y[0], x[0]), (z[1], y[1], x[1])))
    return spaces[0], spaces[1]


def _encoding(element: Element) -> Encoding:
    encoded, recon = _spaces(element)
    trajectory = _text(element, "trajectory").lower() or "cartesian"
    if "EPI" in _text(element, "trajectoryDescription/identifier"):
        trajectory = "epi"
    limits = {}
    for limit in element.iterfind("encodingLimits/*"):
        if (maximum := _whole(limit, "maximum")) is not None:
            counter = limit.tag.replace("kspace_encoding_", "kspace_encode_")
            limits[counter] = Limit(_whole(limit, "minimum") or 0, maximum, _whole(limit, "center"))
    factor = "parallelImaging/accelerationFactor/kspace_encoding_step_"
    along_z, along_y = (max(1, round(_number(element, factor + step) or 1)) for step in "21")
    return Encoding(
        encoded=encoded,
        recon=recon,
        limits=limits,
        trajectory=trajectory,
        acceleration=(along_z, along_y),
        calibration_mode=_text(element, "parallelImaging/calibrationMode").lower(),
    )
