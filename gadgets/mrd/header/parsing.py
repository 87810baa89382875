"""Reads the fields of a header. None silently becomes a default.

A number that places data or sets the geometry must be readable, or the scan is refused. Any other
is left out, and a doubt names it.
"""

from xml.etree.ElementTree import Element

from gadgets.errors import InputError
from gadgets.mrd.header import numbers
from gadgets.mrd.header.fields import Encoding, Header, Limit, Space
from gadgets.mrd.header.numbers import Units, read_number
from gadgets.mrd.header.text import parse_xml, text_at

MAX_HEADER_BYTES = 16 << 20
MAX_MATRIX = (1024, 2048, 8192)
MAX_MATRIX_POINTS = 1 << 27

_MOST_DOUBTS = 8
_SPACES = ("encodedSpace", "reconSpace")
#: The numbers that are kept as text, to be handed on to the images.
_QUANTITIES = {
    **dict.fromkeys(("TR", "TE", "TI", "echo_spacing"), numbers.MILLISECONDS),
    "flipAngle_deg": numbers.DEGREES,
    "systemFieldStrength_T": numbers.TESLA,
    "patientWeight_kg": numbers.KILOGRAMS,
    "patientHeight_m": numbers.METRES,
    "relativeReceiverNoiseBandwidth": numbers.NO_UNIT,
}
#: These say nothing of the image, and anonymisers overwrite them with words.
_INCIDENTAL = ("patientWeight_kg", "patientHeight_m", "echo_spacing")


def parse_header(raw: bytes | str) -> Header:
    """Parse header XML, whatever its text encoding, namespace or unknown elements."""
    raw = raw.encode(errors="replace") if isinstance(raw, str) else bytes(raw)
    if len(raw) > MAX_HEADER_BYTES:
        raise InputError(f"the MRD header is over {MAX_HEADER_BYTES >> 20} MiB; shorten it")
    root = parse_xml(raw)
    doubts: list[str] = []
    noise_ids = [
        text_at(dependency, "measurementID")
        for dependency in root.iterfind("measurementInformation/measurementDependency")
        if text_at(dependency, "dependencyType").lower() == "noise"
    ]
    labels = root.iterfind("acquisitionSystemInformation/coilLabel")
    parameters = _user_parameters(root, doubts)
    # Stylesheets from before the schema's <multiband> give the factor as a user parameter.
    multiband = any(
        name.lower().replace("_", "") == "multibandfactor" and (read_number(str(value)) or 1) > 1
        for name, value in parameters.items()
    )
    return Header(
        encodings=tuple(_encoding(each, multiband, doubts) for each in root.iterfind("encoding")),
        noise_dependency=noise_ids[0] if noise_ids else "",
        noise_bandwidth=_optional(root, "*/relativeReceiverNoiseBandwidth", doubts),
        resonance_frequency_hz=_optional(root, "*/H1resonanceFrequency_Hz", doubts, numbers.HERTZ),
        coil_names=tuple(text_at(label, "coilName") for label in labels),
        subject=_section(root, "subjectInformation", doubts),
        study=_section(root, "studyInformation", doubts),
        measurement=_section(root, "measurementInformation", doubts),
        system=_section(root, "acquisitionSystemInformation", doubts),
        sequence=_sequence(root, doubts),
        user_parameters=parameters,
        raw=raw,
        doubts=tuple(dict.fromkeys(doubts))[:_MOST_DOUBTS],
    )


def _unreadable(text: str, name: str) -> str:
    return f"the MRD header has {text[:40]!r} for {name.removeprefix('*/')}"


def _left_out(text: str, name: str) -> str:
    return f"{_unreadable(text, name)}, so that is left out; give a plain number such as 3.5"


def _optional(
    parent: Element, path: str, doubts: list[str], units: Units = numbers.NO_UNIT
) -> float | None:
    """A number that we can do without."""
    text = text_at(parent, path)
    if (value := read_number(text, units)) is None and text:
        doubts.append(_left_out(text, path))
    return value


def _whole(parent: Element, path: str) -> int | None:
    """An integer that places data."""
    text = text_at(parent, path)
    value = read_number(text)
    if text and (value is None or value < 0 or value % 1):
        raise InputError(f"{_unreadable(text, f'{parent.tag}/{path}')}; give a whole number")
    return None if value is None else int(value)


def _length(parent: Element, path: str) -> float | None:
    """Millimetres that set the geometry."""
    text = text_at(parent, path)
    if text.lower() == "nan":  # what a converter's stylesheet makes of a value that it lacks
        return 0.0
    value = read_number(text, numbers.MILLIMETRES)
    if text and (value is None or value < 0):
        raise InputError(f"{_unreadable(text, path)}; give millimetres, such as 256 or 3.5")
    return value


def _plain_text(element: Element, doubts: list[str]) -> str | None:
    """An element's text, with a number spelt as the schema wants it; None if it is no number."""
    text = text_at(element, ".")
    if element.tag not in _QUANTITIES or not text:
        return text
    if (value := read_number(text, _QUANTITIES[element.tag])) is None:
        if element.tag in _INCIDENTAL:
            return text
        doubts.append(_left_out(text, element.tag))
        return None
    try:
        return text if float(text) == value else f"{value:.9g}"
    except ValueError:
        return f"{value:.9g}"


def _section(root: Element, name: str, doubts: list[str]) -> dict[str, str]:
    texts = {element.tag: _plain_text(element, doubts) for element in root.iterfind(f"{name}/*")}
    return {tag: text for tag, text in texts.items() if text}


def _sequence(root: Element, doubts: list[str]) -> dict[str, tuple[str, ...]]:
    """A list with an unreadable entry is left out whole, or later echoes would get wrong times."""
    lists: dict[str, list[str | None]] = {}
    for element in root.iterfind("sequenceParameters/*"):
        lists.setdefault(element.tag, []).append(_plain_text(element, doubts))
    return {tag: tuple(map(str, texts)) for tag, texts in lists.items() if None not in texts}


def _user_parameters(root: Element, doubts: list[str]) -> dict[str, int | float | str]:
    kinds = {"userParameterLong": int, "userParameterDouble": float}
    parameters: dict[str, int | float | str] = {}
    for element in root.iterfind("userParameters/*"):
        name, text = text_at(element, "name"), text_at(element, "value")
        number = read_number(text) if element.tag in kinds else None
        parameters[name] = text if number is None else kinds[element.tag](number)
        if name == "BitsStored" and text and read_number(text) is None:
            doubts.append(_left_out(text, name))
    return parameters


def _axis(encoding: Element, axis: int, doubts: list[str]) -> list[tuple[int, float]]:
    """Points and mm along one axis, encoded and recon. What one lacks, the other's pixels give."""
    name = "zyx"[axis]
    points = [_whole(encoding, f"{space}/matrixSize/{name}") for space in _SPACES]
    lengths = [_length(encoding, f"{space}/fieldOfView_mm/{name}") for space in _SPACES]
    if not (encoded := points[0] or int(name == "z")):
        raise InputError(f"the MRD header gives no encodedSpace/matrixSize/{name}; add it")
    recon = points[1] or encoded
    if not points[1] and encoded > 1 and lengths[0] and lengths[1]:
        recon = max(1, round(min(encoded * lengths[1] / lengths[0], 1e9)))
    if max(encoded, recon) > MAX_MATRIX[axis]:
        raise InputError(
            f"the matrix size {max(encoded, recon):.9g} along {name} is past the limit of "
            f"{MAX_MATRIX[axis]}; check the header"
        )
    pixel = (lengths[0] or 0) / encoded or (lengths[1] or 0) / recon or 1.0
    found = [(encoded, lengths[0] or pixel * encoded), (recon, lengths[1] or pixel * recon)]

    guesses = []
    if points[1] == 0 and encoded > 1:
        guesses.append((f"reconSpace/matrixSize/{name}", f"{recon}"))
    for space, given, (_, taken) in zip(_SPACES, lengths, found, strict=True):
        # One thickness is enough for a slice.
        if not (given or (any(lengths) and (given is None or encoded == 1))):
            guesses.append((f"{space}/fieldOfView_mm/{name}", f"{taken:g} mm"))
    if guesses:
        doubts.append(
            f"the MRD header has no size in {' and '.join(path for path, _ in guesses)}, so "
            f"{guesses[-1][1]} is assumed and the image's size may be wrong; correct the header"
        )
    return found


def _spaces(encoding: Element, doubts: list[str]) -> list[Space]:
    spaces = []
    for z, y, x in zip(*(_axis(encoding, axis, doubts) for axis in range(3)), strict=True):
        if z[0] * y[0] * x[0] > MAX_MATRIX_POINTS:
            raise InputError(
                f"the matrix {x[0]} x {y[0]} x {z[0]} is past the limit of {MAX_MATRIX_POINTS} "
                "points; check the header"
            )
        spaces.append(Space((z[0], y[0], x[0]), (z[1], y[1], x[1])))
    return spaces


def _encoding(element: Element, multiband: bool, doubts: list[str]) -> Encoding:
    encoded, recon = _spaces(element, doubts)
    trajectory = text_at(element, "trajectory").lower() or "cartesian"
    if "EPI" in text_at(element, "trajectoryDescription/identifier"):
        trajectory = "epi"
    limits = {}
    for limit in element.iterfind("encodingLimits/*"):
        if (maximum := _whole(limit, "maximum")) is not None:
            counter = limit.tag.replace("kspace_encoding_", "kspace_encode_")
            limits[counter] = Limit(_whole(limit, "minimum") or 0, maximum, _whole(limit, "center"))
    factor = "parallelImaging/accelerationFactor/kspace_encoding_step_"
    along_z, along_y = (
        max(1, round(_optional(element, factor + step, doubts) or 1)) for step in "21"
    )
    if (bands := element.find(".//multiband")) is not None:
        multiband |= read_number(text_at(bands, "multiband_factor")) not in (0, 1)
    return Encoding(
        encoded=encoded,
        recon=recon,
        limits=limits,
        trajectory=trajectory,
        acceleration=(along_z, along_y),
        calibration_mode=text_at(element, "parallelImaging/calibrationMode").lower(),
        multiband=multiband,
    )
