import codecs

import pytest

from gadgets import Pipeline
from gadgets.errors import ConfigError
from gadgets.stream.config import Config, parse_config
from gadgets.stream.pipeline import with_settings
from tests.stream.toys import chain_xml, scale

PLAIN = chain_xml(scale(factor=3, enabled="false", label="größe"))
EXPECTED = {"factor": 3, "enabled": False, "label": "größe"}


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{PLAIN}'


ELEMENTS = """
    <dll>csmri</dll><classname>
      ScaleGadget
    </classname>
    <property><name>factor</name><value>9</value></property>
    <property><name> factor </name><value> <!-- the last wins --> 3.0 </value></property>
    <property><name>enabled</name><value>False</value></property>
    <property><name>label</name><value><![CDATA[größe]]></value></property>"""
SPELLINGS = {
    "utf-8": PLAIN.encode(),
    "mark": codecs.BOM_UTF8 + declared("UTF-8").encode(),
    "mark in text": "\ufeff" + declared("UTF-8"),
    "utf-16": declared("UTF-16").encode("utf-16"),
    "utf-16 declared as utf-8": declared("UTF-8").encode("utf-16"),
    "utf-8 declared as utf-16": declared("UTF-16").encode(),
    "utf-16 with no mark": declared("UTF-16").encode("utf-16-le"),
    "big-endian with no mark": declared("UTF-16").encode("utf-16-be"),
    "latin-1": declared("ISO-8859-1").encode("latin-1"),
    "crlf": declared("UTF-8").replace("><", ">\r\n\t<").encode(),
    "blank first line": "\n  " + declared("UTF-8"),
    "trailing nul": PLAIN.encode() + b"\0\xff",
    "elements": chain_xml(ELEMENTS),
    "readers": PLAIN.replace("<stream>", "<readers><reader/></readers><writers/><stream key='a'>"),
    "legacy": '<gadgetronStreamConfiguration xmlns="http://gadgetron.sf.net/gadgetron">'
    f"<reader/><writer/><gadget>{ELEMENTS}</gadget></gadgetronStreamConfiguration>",
    "external": PLAIN.replace("<version>2</version>", ""),
    "pasted into an external": f"<configuration>{PLAIN}</configuration>",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_chain(spelling):
    (node,) = Pipeline.from_xml(SPELLINGS[spelling]).nodes
    assert (node.name, node.values) == ("Scale", EXPECTED)


@pytest.mark.parametrize("xml", ["", b"\0", '<?xml version="1.0"?>\n', "<configuration/>"])
def test_an_external_node_with_nothing_in_it_means_default(xml):
    assert parse_config(xml) == Config(gadgets=(), base="default", settings={})


def test_an_external_node_can_name_a_config_and_set_its_properties():
    pipeline = Pipeline.from_xml(
        """<configuration>
          <property name="python_module" value="gadgets.external"/>
          <property name="config" value="default.xml"/>
          <property name="IterativeRecon.iterations" value="3"/>
        </configuration>"""
    )
    assert pipeline.name == "default"
    assert pipeline.nodes == Pipeline("default", {"IterativeRecon.iterations": 3}).nodes
    assert pipeline.nodes != Pipeline("default").nodes


def factors(xml, settings=None):
    return {node.name: node.build().factor for node in Pipeline.from_xml(xml, settings).nodes}


def test_references_follow_settings_and_defaults():
    xml = chain_xml(scale("A", factor="factor@B"), scale("B", factor="factor@C"), scale("C"))
    assert factors(xml) == {"A": 1, "B": 1, "C": 1}
    assert factors(xml, {"C.factor": 7}) == {"A": 7, "B": 7, "C": 7}


def test_references_follow_later_settings_too():
    first = Pipeline.from_xml(chain_xml(scale("A", factor="factor@B"), scale("B")))
    second = with_settings(first, {"B.factor": 7})
    assert [node.values["factor"] for node in second.nodes] == [7, 7]
    assert with_settings(first, {}).nodes == first.nodes != second.nodes


def test_an_at_sign_in_a_path_or_a_setting_is_text():
    xml = chain_xml(scale(table="/home/a@b/table"))
    (node,) = Pipeline.from_xml(xml, {"label": "factor@Scale"}).nodes
    assert node.values == {"table": "/home/a@b/table", "label": "factor@Scale"}


def test_settings_address_an_instance_a_class_or_a_property():
    xml = chain_xml(scale(), scale(), scale("Last"))
    assert factors(xml, {"Scale2.factor": 2}) == {"Scale": 1, "Scale2": 2, "Last": 1}
    assert set(factors(xml, {"ScaleGadget.factor": 3}).values()) == {3}
    assert factors(xml, {"Last.factor": 5, "factor": 4}) == {"Scale": 4, "Scale2": 4, "Last": 5}


BOTH_FORMS = '<property name="factor" value="2"><name>factor</name><value>2</value></property>'
MISTAKES = [
    ("<configuration>\n<stream></configuration>", "not valid XML.*line 2"),
    (PLAIN.encode("latin-1"), "save it as UTF-8"),
    ('<!DOCTYPE c [<!ENTITY a "b">]><configuration>&a;</configuration>', "entities"),
    ("<ismrmrdHeader/>", "not <ismrmrdHeader>"),
    (PLAIN.replace(">2<", ">3<"), "version '3'"),
    (chain_xml(), "<stream> is empty"),
    (PLAIN.replace("</stream>", "</stream><stream/>"), "more than one chain"),
    (PLAIN.replace("<stream>", "<stream><parallel/>"), "<parallel> node is not supported"),
    (PLAIN.replace("<stream>", "<stream><external/>"), "<external> node is not supported"),
    (PLAIN.replace("<property", "<proprety", 1), "did you mean 'property'"),
    (chain_xml("<name>A</name>"), "no <classname>"),
    (chain_xml(scale() + BOTH_FORMS), "both as attributes or both as elements"),
    (chain_xml(scale() + '<property name="factor"/>'), "'factor' needs a name and a value"),
    (chain_xml("EspritGadget"), "did you mean 'EspiritGadget'"),
    (chain_xml("FFTGadget"), "choose from: AcquisitionBufferGadget"),
    (chain_xml("<dll>gadgetron_mricore</dll><classname>FFTGadget</classname>"), "Gadgetron's"),
    (chain_xml(scale(facter=2)), "Scale has no property 'facter'; did you mean 'factor'"),
    (chain_xml(scale(factor=101)), "Scale.factor cannot be '101'; give an integer from 0 up to"),
    (chain_xml(scale(factor=1.5)), "cannot be '1.5'"),
    (chain_xml(scale(factor="nan")), "cannot be 'nan'"),
    (chain_xml(scale(factor="factor@Scal")), "no gadget 'Scal'; did you mean 'Scale'"),
    (chain_xml(scale(factor="factor@Scale")), "refers to itself"),
    (chain_xml(scale("A"), scale("A")), "two gadgets are named 'A'"),
    (chain_xml(*["ScaleGadget"] * 65), "at most 64"),
    (PLAIN + " " * 2**20, "over 1 MiB"),
]


@pytest.mark.parametrize(("xml", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_is_named_in_one_line(xml, words):
    with pytest.raises(ConfigError, match=words) as caught:
        Pipeline.from_xml(xml)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("key", "words"),
    [("Scael.factor", "'Scale'"), ("Scale.facter", "'factor'"), ("facter", "'factor'")],
)
def test_a_misspelt_setting_gets_the_nearest_name(key, words):
    with pytest.raises(ConfigError, match=f"did you mean {words}"):
        Pipeline.from_xml(PLAIN, {key: 2})


def test_a_config_is_a_name_or_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.xml").write_text(PLAIN, "utf-8")
    (tmp_path / "empty.xml").touch()
    assert Pipeline("mine.xml").nodes[0].values == EXPECTED
    assert Pipeline(tmp_path / "mine.xml").name == "mine"
    for config, words in [
        ("defualt", "did you mean 'default'"),
        ("folder/default.xml", "no config file"),
        ("empty.xml", "empty.xml: the file is empty"),
        (tmp_path, "cannot read"),
        (PLAIN, "from_xml"),
    ]:
        with pytest.raises(ConfigError, match=words):
            Pipeline(config)


def test_a_stray_byte_is_named_with_its_line():
    with pytest.raises(ConfigError, match="byte 0xfc on line 2"):
        Pipeline.from_xml(b"<configuration>\n<!-- Z\xfcrich --></configuration>")
