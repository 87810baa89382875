"""A program written against any release still finds all that it used."""

import copy
import json

import pytest

import gadgets
from gadgets.stream.registry import find_gadget
from tests.released.behaviour import observe
from tests.released.interface import breaks, describe


@pytest.fixture(scope="module")
def present():
    return json.loads(json.dumps(describe()))


@pytest.fixture
def released(release):
    return json.loads((release / "interface.json").read_text())


def test_names_signatures_flags_and_properties_are_kept(released, present):
    assert breaks(released, present) == []


def test_meta_keys_events_queries_and_exit_codes_are_kept(released, present, tmp_path):
    observed = observe(tmp_path)
    assert set(released) <= {*present, *observed}
    assert breaks(released, observed) == []


def test_additions_are_no_break(present):
    later = copy.deepcopy(present)
    later["python"]["gadgets.new"] = None
    later["python"]["gadgets.mri.metrics.psnr"].append(["new", "POSITIONAL_OR_KEYWORD", "None"])
    later["commands"]["csmri recon"]["--new"] = {"switch": True}
    later["commands"]["csmri train"]["--recipe"]["choices"].append("new")
    later["names"]["configs"].append("new.xml")
    assert breaks(present, later) == []


NEEDED = ["new", "KEYWORD_ONLY", "required"]


@pytest.mark.parametrize(
    ("section", "name", "change", "words"),
    [
        ("python", "gadgets.reconstruct", lambda old: old[1:], "kspace is gone"),
        ("python", "gadgets.reconstruct", lambda old: old[:-1], "properties are gone"),
        ("python", "gadgets.KSpaceBuffer", lambda old: old[::-1], "data is no longer parameter 1"),
        ("python", "gadgets.Pipeline", lambda old: [*old, NEEDED], "new is required"),
        ("commands", "csmri recon", lambda old: {}, "--force is gone"),
        ("commands", "csmri serve", lambda old: old | {"--port": {"default": "1"}}, "was 9002"),
        ("commands", "csmri serve", lambda old: old | {"--port": {"maximum": 9}}, "fewer values"),
        ("commands", "csmri info", lambda old: {"--new": {"required": True}}, "become required"),
        ("names", "configs", lambda old: old[1:], "best.xml is gone"),
    ],
)
def test_a_break_is_named(present, section, name, change, words):
    later = present | {section: present[section] | {name: change(present[section][name])}}
    assert words in "\n".join(breaks(present, later))


def test_a_break_in_the_code_itself_is_found(released, monkeypatch):
    monkeypatch.delattr(gadgets.Gadget, "settings")
    monkeypatch.setattr(gadgets, "reconstruct", lambda data, iterations: None, raising=False)
    monkeypatch.setattr(find_gadget("EspiritGadget").kernel, "maximum", 8)
    found = "\n".join(breaks(released, describe()))
    for words in ("Gadget.settings is gone", "kspace is gone", "().energy is gone", "kernel=10"):
        assert words in found
