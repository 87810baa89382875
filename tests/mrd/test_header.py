import re

import pytest

from gadgets.errors import InputError
from gadgets.mrd.header import Limit, Space, parse_header
from gadgets.mrd.header.numbers import MILLISECONDS, read_number
from gadgets.mrd.header_xml import with_xml

XML = """<?xml version="1.0" encoding="utf-8"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
  <subjectInformation><patientName>Fantôme &lt;1&gt;</patientName></subjectInformation>
  <measurementInformation>
    <measurementID>b</measurementID><patientPosition>HFS</patientPosition>
    <measurementDependency>
      <dependencyType>NOISE</dependencyType><measurementID>a</measurementID>
    </measurementDependency>
  </measurementInformation>
  <experimentalConditions><H1resonanceFrequency_Hz>1</H1resonanceFrequency_Hz>
  </experimentalConditions>
  <encoding>
    <encodedSpace>
      <matrixSize><x>128</x><y>48</y><z>1</z></matrixSize>
      <fieldOfView_mm><x>512</x><y>96</y><z>5</z></fieldOfView_mm>
    </encodedSpace>
    <reconSpace>
      <matrixSize><x>64</x><y>48</y><z>1</z></matrixSize>
      <fieldOfView_mm><x>256</x><y>96</y><z>5</z></fieldOfView_mm>
    </reconSpace>
    <encodingLimits>
      <kspace_encoding_step_1><minimum>2</minimum><maximum>40</maximum><center>20</center>
      </kspace_encoding_step_1>
    </encodingLimits>
    <trajectory>cartesian</trajectory>
  </encoding>
  <userParameters>
    <userParameterLong><name>BitsStored</name><value>12</value></userParameterLong>
  </userParameters>
</ismrmrdHeader>"""


def test_fields():
    header = parse_header(XML)
    assert header.encodings[0].encoded == Space((1, 48, 128), (5, 96, 512))
    assert header.encodings[0].limits == {"kspace_encode_step_1": Limit(2, 40, 20)}
    assert (header.measurement_id, header.noise_dependency) == ("b", "a")
    assert header.subject == {"patientName": "Fantôme <1>"}
    assert header.user_parameters == {"BitsStored": 12}
    assert "Fant" not in repr(header)


@pytest.mark.parametrize(
    "spelling",
    [
        XML.encode("latin-1"),
        XML.encode("utf-16"),
        XML.encode("utf-8-sig"),
        XML.encode() + b"\0garbage",
        "\r\n " + XML.replace("\n", "\r\n"),
        XML.replace(">64<", "> 64.0 <").replace("cartesian", "Cartesian"),
        XML.replace("<trajectory>", "<!-- note --><novelty>1</novelty><trajectory>"),
        re.sub(r"<(/?)(\w)", r"<\1m:\2", XML).replace("xmlns", "xmlns:m"),
        XML.replace(' xmlns="http://www.ismrm.org/ISMRMRD"', ""),
        XML.replace("<x>256</x>", ""),
        XML.replace("<x>512</x>", "<x>0</x>"),
        XML.replace(">512<", ">51,2 cm<").replace(">96<", ">96,000000<").replace(">5<", ">5mm<"),
        XML.replace(">64<", ">64,0<"),
        XML.replace(">64<", ">0<"),
        XML.replace("<x>64</x>", ""),
        XML.encode("utf-16-le"),
        XML.encode("utf-16-be"),
    ],
    ids=range(17),
)
def test_other_spellings_mean_the_same(spelling):
    assert parse_header(spelling) == parse_header(XML)


def test_written_header_reads_back_and_passes_the_strict_parser():
    from ismrmrd.xsd import CreateFromDocument

    header = parse_header(XML)
    written = with_xml(header).raw
    assert parse_header(written) == header
    assert CreateFromDocument(written).encoding[0].reconSpace.matrixSize.x == 64


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ("", "not valid XML"),
        (XML[:300], "not valid XML"),
        ("<configuration/>", "ismrmrdHeader"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader>&b;</ismrmrdHeader>', "entities"),
        (XML.replace(">128<", ">1e9<"), "past the limit"),
        (XML.replace("<z>1<", "<z>1000<").replace(">48<", ">2000<"), "past the limit"),
        (XML.replace(">128<", ">-3<"), "whole number"),
        (XML.replace(">20<", ">middle<"), "whole number"),
        (XML.replace("<x>128</x>", ""), "matrixSize/x"),
        (XML.replace(">512<", ">1,024<"), "'1,024' for encodedSpace/fieldOfView_mm/x"),
        (XML.replace(">256<", ">256 ms<"), "reconSpace/fieldOfView_mm/x"),
        (XML.replace(">96<", ">wide<"), "fieldOfView_mm/y"),
        (XML.replace(">5<", ">-5<"), "fieldOfView_mm/z"),
        (XML.replace(">64<", ">0<").replace(">512<", ">1e-320<"), "past the limit"),
    ],
    ids=range(14),
)
def test_unusable_header_is_refused(raw, message):
    with pytest.raises(InputError, match=message):
        parse_header(raw)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("3,5", 3.5), ("0,793", 0.793), ("1234,567", 1234.567), ("1.024", 1.024), (",5", 0.5)],
        *[("1.024,5", 1024.5), ("1,024.5", 1024.5), ("1,024,000", 1024000), ("1'024", 1024)],
        *[("1\u00a0024", 1024), ("+5.", 5), ("−2", -2), ("2,5E-1", 0.25), ("5 ms", 5), ("5MS", 5)],
        *[("2 s", 2000), ("500 µs", 0.5), ("1,024", None), ("5 mm", None), ("2, 4", None)],
        *[("2 4", None), ("1.2.3", None), ("1_0", None), ("inf", None), ("1e999", None)],
        *[("", None), ("ms", None), ("0x10", None), ("5-7", None)],
    ],
)
def test_a_number_is_read_if_it_has_one_reading(text, value):
    assert read_number(text, MILLISECONDS) == value


def with_times(*times):
    echoes = "".join(f"<TE>{time}</TE>" for time in times)
    sequence = f"<sequenceParameters><TR>7.50</TR>{echoes}</sequenceParameters>"
    return parse_header(XML.replace("<userParameters>", sequence + "<userParameters>"))


def test_times_are_handed_on_as_plain_numbers_or_named():
    readable, unreadable = with_times("3,5", "5 ms"), with_times("short", "5")
    assert (readable.sequence, readable.doubts) == ({"TR": ("7.50",), "TE": ("3.5", "5")}, ())
    assert unreadable.sequence == {"TR": ("7.50",)}
    assert ["'short' for TE" in doubt for doubt in unreadable.doubts] == [True]


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [
        (">64<", ">0<", "reconSpace/matrixSize/x"),
        (">512<", ">0<", "encodedSpace/fieldOfView_mm/x"),
        ("<y>96</y>", "", "fieldOfView_mm/y"),
        (">5<", ">0<", "fieldOfView_mm/z"),
        (">12<", ">twelve<", "BitsStored"),
        ("Hz>1<", "Hz>high<", "H1resonanceFrequency_Hz"),
        (">96<", ">NaN<", "fieldOfView_mm/y"),
        ("</patientName>", "</patientName><patientWeight_kg>xx</patientWeight_kg>", None),
        ("<z>1<", "<z>0<", None),
        ("<x>256</x>", "", None),
    ],
)
def test_a_guess_names_its_field(old, new, field):
    doubts = parse_header(XML.replace(old, new)).doubts
    assert [field in doubt for doubt in doubts] == [True] * bool(field)


@pytest.mark.parametrize(
    ("name", "encoding", "declared"),
    [
        ("Šimon Žofie Œ’€", "cp1252", "utf-8"),
        ("Šimon Müller", "cp1252", "ISO-8859-1"),
        ("Šimon Müller", "utf-8", "windows-1252"),
        ("Šimon Müller", "cp1252", "utf-16"),
        ("Šimon Müller", "cp1252", "zlib"),
        ("Łukasz Żółć", "cp1250", "windows-1250"),
        ("山田", "shift_jis", "Shift_JIS"),
    ],
)
def test_names_keep_their_letters(name, encoding, declared):
    raw = XML.replace("Fantôme &lt;1&gt;", name).replace("utf-8", declared).encode(encoding)
    assert parse_header(raw).subject["patientName"] == name


def test_a_windows_name_in_a_utf_8_header_keeps_its_letters():
    raw = XML.encode().replace(b"&lt;1&gt;", "Žofie".encode("cp1252"))
    assert parse_header(raw).subject["patientName"] == "Fantôme Žofie"


@pytest.mark.parametrize(
    ("element", "multiband"),
    [
        ("<multiband><multiband_factor>2</multiband_factor></multiband>", True),
        ("<multiband/>", True),
        ("<multiband><multiband_factor>1</multiband_factor></multiband>", False),
    ],
)
def test_multiband_is_noticed_and_survives_writing(element, multiband):
    parallel = f"</trajectory><parallelImaging>{element}</parallelImaging>"
    header = parse_header(XML.replace("</trajectory>", parallel))
    assert header.encodings[0].multiband == multiband
    assert parse_header(with_xml(header).raw) == header
    assert parse_header(XML.replace("BitsStored", "MultiBandFactor")).encodings[0].multiband
