import re

import pytest

from gadgets.errors import InputError
from gadgets.mrd.header import Limit, Space, parse_header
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
    ],
    ids=range(11),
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
    ],
    ids=range(9),
)
def test_unusable_header_is_refused(raw, message):
    with pytest.raises(InputError, match=message):
        parse_header(raw)
