"""Noise scans: kept in a folder, shared by processes, and put in place of a later scan's own."""

import hashlib
import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from gadgets.errors import InputError
from gadgets.files.reading.scans import open_scan
from gadgets.hosts.connection.noise import folder as noise_folder
from gadgets.hosts.connection.noise.folder import NoiseFolder
from gadgets.hosts.connection.noise.lines import Noise, given_noise
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.mrd import wire
from gadgets.mrd.flags import NOISE
from gadgets.mrd.header import Header
from tests.hosts.mrd_peers import header, line, replies_to, serving, texts, values

NOISE_QUESTION = """<gadgetronStreamConfiguration xmlns="http://gadgetron.sf.net/gadgetron"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b">
  <writer><slot>1019</slot><classname>DependencyQueryWriter</classname></writer>
  <gadget><dll>gadgetron_mricore</dll><classname>NoiseSummaryGadget</classname>
    <property><name>noise_file</name><value>GadgetronNoiseCovarianceMatrix_{}</value></property>
  </gadget></gadgetronStreamConfiguration>"""
NOISE_SCAN = wire.ConfigName("default_measurement_dependencies.xml")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    store = NoiseStore.in_folder(tmp_path_factory.mktemp("noise"))
    with serving(tmp_path_factory.mktemp("configs"), store) as server:
        yield server.address


def noise(*channels):
    made = Noise(tuple("abc"[: len(channels)]))
    made.add(line(*channels, flags=NOISE))
    return made


def first_samples(lines):
    return [each.data[:, 0].real.tolist() for each in lines]


def test_a_noise_scan_serves_later_scans_in_their_channel_order(address):
    def ask(identifier):
        (answer,) = replies_to(address, wire.ConfigText(NOISE_QUESTION.format(identifier).encode()))
        return answer.meta

    def later(dependency, coils):
        text = header(noise_dependency=dependency, coil_names=coils)
        lines = line(7, 7, flags=NOISE), line(8, 9)
        return values(replies_to(address, wire.ConfigName("lines"), text, *lines))

    name = "../../noise"  # Only its hash names a file.
    assert ask(name) == {"status": ["failed"]}
    noise_scan = header(measurement={"measurementID": name}, coil_names=("a", "b"))
    config = wire.ConfigName("default_measurement_dependencies.xml")
    assert replies_to(address, config, noise_scan, line(1, 2, flags=NOISE), line(5, 5)) == []
    assert (ask(name)["status"], ask(name)["max_sigma"]) == (["success"], ["2.0"])
    assert later(name, ("a", "b")) == [[1, 2], [8, 9]]
    assert later(name, ("b", "a")) == [[2, 1], [8, 9]]
    assert later(name, ("a", "c")) == later("other", ("a", "b")) == [[7, 7], [8, 9]]


def test_the_noise_of_a_scan_that_fails_is_kept(address):
    text = header(measurement={"measurementID": "adjustment"})
    replies_to(address, wire.ConfigName("lines"), text, line(3, flags=NOISE), line(1), b"\x39\x30")
    later = wire.ConfigName("lines"), header(noise_dependency="adjustment"), line(4)
    assert values(replies_to(address, *later)) == [[3], [4]]


def test_a_noise_scan_that_cannot_serve_says_so(address):
    named = header(measurement={"measurementID": "a"})
    assert "nothing is kept" in texts(replies_to(address, NOISE_SCAN, named, line(1)))
    nameless = replies_to(address, NOISE_SCAN, header(), line(1, flags=NOISE))
    assert "ERROR" in texts(nameless) and "measurementID" in texts(nameless)


def test_noise_outlasts_a_restart_in_files_that_only_their_owner_can_read(tmp_path):
    kept, private = tmp_path / "noise", {"patientName": "SECRET"}
    kept.mkdir(0o755)
    with serving(tmp_path, NoiseStore.in_folder(kept)) as server:
        text = header(subject=private, measurement={"measurementID": "SECRET"})
        replies_to(server.address, NOISE_SCAN, text, line(3, flags=NOISE))
    with serving(tmp_path, NoiseStore.in_folder(kept)) as server:
        later = wire.ConfigName("lines"), header(noise_dependency="SECRET"), line(4)
        assert values(replies_to(server.address, *later)) == [[3], [4]]
    (file,) = kept.iterdir()
    assert b"SECRET" not in file.read_bytes() + file.name.encode()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (kept, file)] == [0o700, 0o600]
    with open_scan(str(file)) as scan:
        assert first_samples(scan.messages) == [[3]]


def test_version_1_of_the_format_stays_readable():
    xml = b"<ismrmrdHeader><acquisitionSystemInformation><coilLabel><coilName>a</coilName>"
    xml += b"</coilLabel></acquisitionSystemInformation></ismrmrdHeader>"
    body = b"".join(map(wire.encode, [wire.HeaderText(xml), line(3, flags=NOISE), wire.Close()]))
    label = {"format": "csmri-noise", "version": 1, "sha256": hashlib.sha256(body).hexdigest()}
    found = noise_folder.decode(wire.encode(wire.Text(json.dumps(label))) + body)
    assert (found.coil_names, first_samples(found.lines)) == (("a",), [[3]])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content[:-9], "damaged"),
        (lambda content: content[:-5] + b"\1" + content[-4:], "damaged"),
        (lambda content: content.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (lambda content: b"", "no noise file"),
    ],
)
def test_a_spoilt_file_is_not_used(tmp_path, caplog, spoil, cause):
    store = NoiseStore.in_folder(tmp_path)
    store.put("a", noise(1, 2))
    (file,) = tmp_path.iterdir()
    file.write_bytes(spoil(file.read_bytes()))
    assert store.get("a") is None
    assert cause in caplog.text


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize("bound", [{"max_scans": 2}, {"max_bytes": 2500}])
def test_the_least_recently_used_goes(tmp_path, bound, in_folder):
    store = NoiseStore(NoiseFolder(tmp_path, **bound)) if in_folder else NoiseStore(**bound)
    for name in "abc":
        store.put(name, noise(1))
        store.get("a")
    assert [store.get(name) is not None for name in "abc"] == [True, False, True]


def test_ordinary_scans_do_not_push_out_a_noise_scan_nor_other_files(tmp_path):
    def scan(name, *lines):
        list(store.keeping(Header(measurement={"measurementID": name}), lines))

    left_behind = tmp_path / f"{'0' * 64}.x.part"
    for path in (left_behind, tmp_path / "notes.noise"):
        path.touch()
        os.utime(path, (0, 0))
    store = NoiseStore(NoiseFolder(tmp_path, max_scans=2))
    scan("noise", line(1, flags=NOISE))
    for number in range(5):
        scan(str(number), line(1, flags=NOISE), line(2))
    assert store.get("noise") and store.get("4") and not store.get("0")
    assert (tmp_path / "notes.noise").exists() and not left_behind.exists()
    assert len(list(tmp_path.iterdir())) == 4


def test_readers_never_see_half_a_file(tmp_path, caplog):
    def use(number):
        store = NoiseStore.in_folder(tmp_path)
        store.put("a", noise(number, number))
        (found,) = first_samples(store.get("a").lines)
        assert found[0] == found[1]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(use, range(1, 41)))
    assert not caplog.text


def test_a_folder_that_cannot_be_written_costs_no_noise(tmp_path, monkeypatch, caplog):
    store = NoiseStore.in_folder(tmp_path / "noise")
    (tmp_path / "noise").rmdir()
    (tmp_path / "noise").touch()
    store.put("a", noise(1))
    assert store.get("a") and "cannot keep noise" in caplog.text
    with pytest.raises(InputError, match="--noise-folder"):
        NoiseStore.in_folder(tmp_path / "noise")
    monkeypatch.setenv("CSMRI_NOISE_FOLDER", str(tmp_path / "noise"))
    assert NoiseStore.in_folder(None).folder is None


def test_noise_that_the_user_gives_must_fit():
    def given(coils, lines):
        scan = Header(coil_names=coils, noise_dependency="1")
        other = Header(coil_names=("a", "b"), measurement={"measurementID": "2"})
        own = [line(7, 7, flags=NOISE), line(8, 9)]
        return first_samples(given_noise(scan, own, other, lines, name="N", warn=warnings.append))

    warnings = []
    assert given(("b", "a"), [line(1, 2, flags=NOISE), line(5, 5)]) == [[2, 1], [8, 9]]
    assert "another measurement" in warnings[0]
    with pytest.raises(InputError, match="not of the scan's 2 coils"):
        given(("a", "c"), [line(1, 2, flags=NOISE)])
    with pytest.raises(InputError, match="N holds no noise lines"):
        given(("a", "b"), [line(1, 2)])
