import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gadgets import CsmriError, Pipeline
from gadgets.errors import ConfigError
from gadgets.stream import registry
from gadgets.stream.remote import ClientConfigs
from tests.stream.toys import chain_xml, declare_package

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "plugin"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(name, entry_points):
        declare_package(tmp_path, name, entry_points)
        monkeypatch.syspath_prepend(tmp_path)
        registry.plugins.cache_clear()

    yield install
    registry.plugins.cache_clear()


def test_the_example_runs_through_its_entry_point(install, monkeypatch, small_scan):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    if "DropCoilGadget" not in registry.plugins():  # unless the reader of the manual installed it
        monkeypatch.syspath_prepend(EXAMPLE)
        install(project["name"], project["entry-points"][registry.ENTRY_POINT_GROUP])
    pipeline = ClientConfigs([EXAMPLE]).by_name("drop_coil")
    scan = small_scan()
    lines = list(scan.acquisitions())
    gains = np.array([[1], [1], [1000j], [1]], np.complex64)
    faulty = [replace(line, data=line.data * gains) for line in lines]

    (clean,), (rescued,) = (pipeline.run(scan.header, each) for each in (lines, faulty))
    assert rescued.meta["DroppedCoil"] == ["2"]
    assert rescued.data.any()
    np.testing.assert_array_equal(rescued.data, clean.data)
    with pytest.raises(CsmriError, match="cannot drop coil 4 of 4"):
        list(Pipeline(EXAMPLE / "drop_coil.xml", {"DropCoil.coil": 4}).run(scan.header, lines))


def test_the_manual_shows_the_example_as_it_is():
    module = (EXAMPLE / "drop_coil.py").read_text("utf-8").split("\n\n", 1)[1]
    assert module in (ROOT / "docs" / "plugins.md").read_text("utf-8")


def test_a_faulty_plugin_harms_only_the_configs_that_name_it(install):
    paint = "tests.stream.toys:PaintGadget"
    install("first", {"Broken": "no_such_module:A", "Alien": "json:loads", "Twice": paint})
    install("second", {"Twice": paint, "EspiritGadget": paint, "Sound": paint})
    for name, words in [
        ("Broken", "does not load .ModuleNotFoundError"),
        ("Alien", "is no gadget"),
        ("Twice", "(first and second|second and first) each declare Twice"),
    ]:
        with pytest.raises(ConfigError, match=words):
            Pipeline.from_xml(chain_xml(name))
    assert len(list(Pipeline.from_xml(chain_xml("Sound")).run(None, [1]))) == 1
    assert registry.find_gadget("EspiritGadget").__module__ == "gadgets.stages.espirit"
