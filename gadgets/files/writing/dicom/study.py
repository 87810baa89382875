"""The patient, study and scanner of an MRD header, as DICOM allows them to be written."""

import math
import re
from collections.abc import Callable
from datetime import date, time

from pydicom import Dataset
from pydicom.datadict import dictionary_VR
from pydicom.uid import generate_uid
from pydicom.valuerep import format_number_as_ds

from gadgets.mrd.header import Header

#: Each tag's section and name in the header. Those that DICOM requires are written even if empty.
_REQUIRED = {
    "PatientName": ("subject", "patientName"),
    "PatientID": ("subject", "patientID"),
    "PatientBirthDate": ("subject", "patientBirthdate"),
    "PatientSex": ("subject", "patientGender"),
    "StudyInstanceUID": ("study", "studyInstanceUID"),
    "StudyDate": ("study", "studyDate"),
    "StudyTime": ("study", "studyTime"),
    "StudyID": ("study", "studyID"),
    "AccessionNumber": ("study", "accessionNumber"),
    "ReferringPhysicianName": ("study", "referringPhysicianName"),
    "PatientPosition": ("measurement", "patientPosition"),
    "FrameOfReferenceUID": ("measurement", "frameOfReferenceUID"),
    "Manufacturer": ("system", "systemVendor"),
}
_OPTIONAL = {
    "PatientWeight": ("subject", "patientWeight_kg"),
    "PatientSize": ("subject", "patientHeight_m"),
    "StudyDescription": ("study", "studyDescription"),
    "BodyPartExamined": ("study", "bodyPartExamined"),
    "SeriesDate": ("measurement", "seriesDate"),
    "SeriesTime": ("measurement", "seriesTime"),
    "ProtocolName": ("measurement", "protocolName"),
    "ManufacturerModelName": ("system", "systemModel"),
    "MagneticFieldStrength": ("system", "systemFieldStrength_T"),
    "InstitutionName": ("system", "institutionName"),
    "StationName": ("system", "stationName"),
    "DeviceSerialNumber": ("system", "deviceSerialNumber"),
}
_LONGEST = {"SH": 16, "LO": 64, "PN": 64, "ST": 1024, "LT": 10240}
_ZONE = r"(Z|[+-]\d\d:\d\d)$"


def decimal(value: float) -> str:
    """A number in the 16 characters of a decimal string."""
    return format_number_as_ds(float(f"{value + 0:.10g}"))


def legal(keyword: str, text: str) -> str:
    """As much of `text` as the tag can hold as one value; empty if it is of the wrong kind."""
    representation = dictionary_VR(keyword)
    try:
        match representation:
            case "DA":
                return date.fromisoformat(re.sub(_ZONE, "", text)).isoformat().replace("-", "")
            case "TM":
                return time.fromisoformat(text).strftime("%H%M%S")
            case "DS":
                return decimal(float(text)) if 0 < float(text) < math.inf else ""
    except ValueError:
        return ""
    if representation == "UI":
        valid = len(text) <= 64 and re.fullmatch(r"[012](\.(0|[1-9][0-9]*))+", text)
        return text if valid else ""
    if keyword == "PatientSex":
        return text[0].upper() if text.upper() in ("M", "F", "O", "MALE", "FEMALE", "OTHER") else ""
    if representation == "CS":
        return re.sub(r"[^A-Z0-9_ ]", "_", text.upper())[:16]
    # A backslash would begin a second value, and an escape would change the character set.
    text = "".join(c if c.isprintable() else " " for c in text)
    text = text if representation == "LT" else text.replace("\\", "/")
    if representation == "PN":  # At most three spellings, of five parts each.
        spellings = [part.split("^", 4) for part in text.split("=", 2)]
        text = "=".join("^".join(re.sub("[=^]", " ", p) for p in parts) for parts in spellings)
    return text.encode()[: _LONGEST[representation]].decode(errors="ignore").strip()


def study_tags(header: Header, warn: Callable[[str], None]) -> Dataset:
    """What all series of a scan share. Without UIDs in the header, it is a new study."""
    tags = Dataset()
    tags.SpecificCharacterSet = "ISO_IR 192"
    changed = []
    for keyword, (section, name) in (_REQUIRED | _OPTIONAL).items():
        text = getattr(header, section).get(name, "")
        value = legal(keyword, text)
        converted = dictionary_VR(keyword) in ("DA", "TM", "DS", "CS")
        if text and value != text and not (converted and value) and text.strip("0."):
            changed.append(name)
        if value or keyword in _REQUIRED:
            setattr(tags, keyword, value)
    if changed:
        warn(f"DICOM cannot hold the header's {', '.join(changed)} as written; check those tags")
    tags.StudyInstanceUID = tags.StudyInstanceUID or generate_uid(None)
    tags.FrameOfReferenceUID = tags.FrameOfReferenceUID or generate_uid(None)
    if header.resonance_frequency_hz:
        tags.ImagingFrequency = decimal(header.resonance_frequency_hz / 1e6)
    return tags
