"""MRD meta attributes: names with lists of values, as `ismrmrdMeta` XML; and what they say."""

import math
import re
from xml.etree.ElementTree import ParseError

from defusedxml import ElementTree

from gadgets.errors import InputError
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Meta

WARNING, ERROR_ESTIMATE = "CSMRI_Warning", "CSMRI_ErrorEstimate"
ORIENTATION = "CSMRI_Orientation"
#: On the plain scale, these stand in place of `RescaleSlope` and `RescaleIntercept`.
SCALE, OFFSET = "CSMRI_Scale", "CSMRI_Offset"

#: Milliseconds that Siemens protocols hold as their TI while inversion is switched off.
_UNUSED_INVERSION_TIMES = (100, 300)
_INVERSION_NAMES = re.compile(
    r"(?<![a-z])(ir|stir|tir|tirm|psir|dir|lge)(?![a-z])|flair|molli|mp2?-?rage|inversion", re.I
)
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _element(tag: str, text: str) -> str:
    # A parser would turn a literal carriage return into a line feed.
    content = _NOT_XML.sub("\ufffd", text).translate(_ESCAPES)
    return f"<{tag}>{content}</{tag}>"


def encode_meta(meta: Meta) -> bytes:
    """The XML of `meta`, or no bytes when it is empty.

    It is pure ASCII, because some peers count characters where others count bytes. Names without
    a value are left out, because the C++ library refuses them.
    """
    entries = "".join(
        f"<meta>{_element('name', name)}{''.join(_element('value', v) for v in values)}</meta>"
        for name, values in meta.items()
        if values
    )
    if not entries:
        return b""
    document = f'<?xml version="1.0"?><ismrmrdMeta>{entries}</ismrmrdMeta>'
    return document.encode("ascii", "xmlcharrefreplace")


def decode_meta(raw: bytes | str) -> Meta:
    """The attributes in meta XML, which ends at its first NUL. A repeated name adds values."""
    document = (raw.encode() if isinstance(raw, str) else raw).partition(b"\0")[0].strip()
    if not document:
        return {}
    try:
        root = ElementTree.fromstring(document, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"the meta attributes are not plain XML ({error}); check the program that wrote them"
        ) from None
    meta: Meta = {}
    for entry in root.iterfind("{*}meta"):
        values = meta.setdefault(entry.findtext("{*}name", ""), [])
        values.extend(value.text or "" for value in entry.iterfind("{*}value"))
    return meta


def meta_number(meta: Meta, name: str, default: float) -> float:
    """The first value of an attribute, if it is a finite number."""
    return as_number(next(iter(meta.get(name, ())), ""), default)


def comments(meta: Meta) -> str:
    """All that whoever sees an image should read, once each: for DICOM's ImageComments."""
    estimate = meta_number(meta, ERROR_ESTIMATE, -1)
    remarks = [
        "For research use only",
        *(f"Warning: {warning}" for warning in dict.fromkeys(meta.get(WARNING, ()))),
        *([f"Estimated error {100 * estimate:.1f} %"] if estimate >= 0 else []),
    ]
    given = list(filter(None, meta.get("ImageComments", ())))
    return " | ".join(given + [each for each in remarks if not any(each in old for old in given)])


def whole_window(low: float, high: float) -> tuple[int, int]:
    """The integer centre and width that show pixels from `low` to `high`, by DICOM's rule."""
    width = max(2, round(high) - round(low) + 1)
    width += width % 2
    return round(low) + width // 2, width


def is_siemens(header: Header) -> bool:
    """Whether the header names that vendor, in any spelling."""
    return "siemens" in header.system.get("systemVendor", "").lower()


def sequence_value(header: Header, name: str, contrast: int) -> str:
    """A sequence parameter of one contrast, such as `TE`; empty where the header has none."""
    texts = header.sequence.get(name, ())
    return texts[0] if len(texts) == 1 else texts[contrast] if contrast < len(texts) else ""


def inversion_time(header: Header, contrast: int) -> str:
    """The header's TI, or empty for a scan that has no inversion as far as can be told.

    Siemens' converter copies the protocol's TI whether or not it is used.
    """
    text = sequence_value(header, "TI", contrast)
    if (time := as_number(text, 0)) <= 0:
        return ""
    names = [header.measurement.get(name, "") for name in ("protocolName", "sequenceName")]
    names += header.sequence.get("sequence_type", ())
    if not is_siemens(header) or _INVERSION_NAMES.search(" ".join(names)):
        return text
    fits = time < as_number(sequence_value(header, "TR", contrast), math.inf)
    return text if fits and time not in _UNUSED_INVERSION_TIMES else ""


def as_number(text: str, default: float) -> float:
    """`text` as a finite number, or else `default`."""
    try:
        value = float(text)
    except ValueError:
        return default
    return value if math.isfinite(value) else default
