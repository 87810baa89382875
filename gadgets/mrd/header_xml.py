"""Writes a header as XML in the schema's order, so that strict parsers accept it."""

from collections.abc import Iterable
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gadgets.mrd.header import Encoding, Header
from gadgets.mrd.messages import ENCODING_COUNTERS

_PROTON_HZ_AT_3_TESLA = 127_732_434
_PARAMETER_TAGS = {int: "Long", float: "Double", str: "String"}


def with_xml(header: Header) -> Header:
    """`header` with `raw` written from its fields. Sections keep the order of their keys."""
    root = Element("ismrmrdHeader", xmlns="http://www.ismrm.org/ISMRMRD")
    if header.subject:
        _add(root, "subjectInformation", header.subject.items())
    if header.study:
        _add(root, "studyInformation", header.study.items())
    fields = {**header.measurement, "patientPosition": header.measurement.get("patientPosition")}
    measurement = _add(root, "measurementInformation", ((k, v or "HFS") for k, v in fields.items()))
    if header.noise_dependency:
        dependency = [("dependencyType", "Noise"), ("measurementID", header.noise_dependency)]
        _add(measurement, "measurementDependency", dependency)
    bandwidth = {"relativeReceiverNoiseBandwidth": header.noise_bandwidth}
    system = _add(root, "acquisitionSystemInformation", (header.system | bandwidth).items())
    for number, name in enumerate(header.coil_names):
        _add(system, "coilLabel", [("coilNumber", number), ("coilName", name)])
    frequency = round(header.resonance_frequency_hz or _PROTON_HZ_AT_3_TESLA)
    _add(root, "experimentalConditions", [("H1resonanceFrequency_Hz", frequency)])
    for encoding in header.encodings:
        _add_encoding(root, encoding)
    if header.sequence:
        values = [(name, value) for name, values in header.sequence.items() for value in values]
        _add(root, "sequenceParameters", values)
    if header.user_parameters:
        parameters = SubElement(root, "userParameters")
        for kind, tag in _PARAMETER_TAGS.items():
            for name, value in header.user_parameters.items():
                if isinstance(value, kind):
                    _add(parameters, f"userParameter{tag}", [("name", name), ("value", value)])
    indent(root)
    return replace(header, raw=tostring(root, encoding="utf-8", xml_declaration=True))


def _add(parent: Element, tag: str, children: Iterable[tuple[str, object]]) -> Element:
    element = SubElement(parent, tag)
    for name, value in children:
        if value is not None:
            SubElement(element, name).text = str(value)
    return element


def _add_encoding(root: Element, encoding: Encoding) -> None:
    element = SubElement(root, "encoding")
    for tag, space in (("encodedSpace", encoding.encoded), ("reconSpace", encoding.recon)):
        child = SubElement(element, tag)
        _add(child, "matrixSize", zip("xyz", space.matrix[::-1], strict=True))
        _add(child, "fieldOfView_mm", zip("xyz", space.field_of_view[::-1], strict=True))
    limits = SubElement(element, "encodingLimits")
    for counter in ENCODING_COUNTERS.names or ():
        if limit := encoding.limits.get(counter):
            _add(limits, counter.replace("encode", "encoding"), vars(limit).items())
    SubElement(element, "trajectory").text = encoding.trajectory
    if encoding.calibration_mode or encoding.multiband or encoding.acceleration != (1, 1):
        parallel = SubElement(element, "parallelImaging")
        steps = ("kspace_encoding_step_1", "kspace_encoding_step_2")
        _add(parallel, "accelerationFactor", zip(steps, encoding.acceleration[::-1], strict=True))
        if encoding.calibration_mode:
            SubElement(parallel, "calibrationMode").text = encoding.calibration_mode
        if encoding.multiband:
            SubElement(parallel, "multiband")
