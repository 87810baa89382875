"""What clients may ask of the server."""

import logging
import stat

import numpy as np
import pytest

from gadgets import __version__
from gadgets.errors import ConfigError, InputError
from gadgets.hosts import health
from gadgets.hosts.client.client import exchange
from gadgets.hosts.connection.noise_store import NoiseStore
from gadgets.hosts.server.server import Server, ServerOptions
from gadgets.mrd import wire
from gadgets.mrd.flags import NOISE
from gadgets.mrd.header import Header
from gadgets.mrd.parameters import parameters_text
from gadgets.stream.remote import ClientConfigs
from tests.hosts.mrd_peers import (
    CHAIN,
    POISON,
    Client,
    encoded,
    error,
    header,
    line,
    replies_to,
    scan,
    serving,
    values,
)

WAVEFORM = wire.Opaque(1026, bytes(40))
NOISE_QUESTION = """<gadgetronStreamConfiguration xmlns="http://gadgetron.sf.net/gadgetron"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b">
  <writer><slot>1019</slot><classname>DependencyQueryWriter</classname></writer>
  <gadget><dll>gadgetron_mricore</dll><classname>NoiseSummaryGadget</classname>
    <property><name>noise_file</name><value>GadgetronNoiseCovarianceMatrix_{}</value></property>
  </gadget></gadgetronStreamConfiguration>"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("configs")) as server:
        yield server.address


def test_it_listens_on_loopback_and_answers_while_the_scan_arrives(address):
    assert address[0] == "127.0.0.1"
    with Client(address) as client:
        assert values([client.send(*scan(1)).next()]) == [[1]]
        assert values(client.send(line(2), wire.Close()).rest()) == [[2]]


@pytest.mark.parametrize("config", ["lines", "lines.xml", "openrecon", "", CHAIN + b"\0", b""])
def test_a_config_comes_by_name_or_as_text(address, config):
    choice = wire.ConfigName(config) if isinstance(config, str) else wire.ConfigText(config)
    padded = wire.HeaderText(header().raw + b"\0")
    replies = replies_to(address, choice, padded, wire.Text("hello\0"), WAVEFORM, line(3), WAVEFORM)
    assert values(replies) == [[3]]
    assert len(replies) == 1


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("lines", {"LinePicture.pixel_gain": 5}),
        ("openrecon", {"pixelgain": "5", "rows": "", "customconfig": ""}),
        ("unknown", {"config": "lines", "pixel_gain": 5.0}),
        ("unknown", {"config": "unknown", "customconfig": "lines", "pixel_gain": 5}),
    ],
)
def test_json_parameters_choose_the_config_and_set_properties(address, name, parameters):
    opening = wire.ConfigName(name), header(), parameters_text(parameters)
    assert values(replies_to(address, *opening, line(2))) == [[10]]


def test_only_openrecon_takes_parameters_from_the_header(address):
    text = header(user_parameters={"pixelgain": 3, "Sequence.Option": 1})
    assert values(replies_to(address, wire.ConfigName("openrecon"), text, line(2))) == [[6]]
    assert values(replies_to(address, wire.ConfigName("lines"), text, line(2))) == [[2]]


def test_parameters_are_never_ignored_in_silence(address):
    warning, image = replies_to(address, *scan(), parameters_text({"colour": "red"}), line(1))
    assert "WARNING" in warning.text and "colour" in warning.text and values([image]) == [[1]]
    late = replies_to(address, *scan(1), parameters_text({"rows": 2}))
    assert any("ignored" in getattr(reply, "text", "") for reply in late)
    assert "JSON" in error(replies_to(address, *scan(), wire.Text('{"parameters": ')))
    misspelt = parameters_text({"LinePicture.row": 2})
    assert "did you mean 'rows'" in error(replies_to(address, *scan(), misspelt, line(1)))


def test_queries_are_answered_at_any_point(address):
    assert replies_to(address, wire.Query(4, "csmri::version")) == [wire.Response(4, __version__)]
    assert replies_to(address, *scan(), wire.Query(5, "?")) == [wire.Response(5, "Unknown query")]
    assert wire.Response(6, "0") in replies_to(
        address, *scan(1), wire.Query(6, "gadgetron::info::matlab")
    )


def test_the_health_check_tells_a_running_server_from_a_stopped_one(tmp_path):
    with serving(tmp_path) as server:
        health.main(str(server.address[1]))
    with pytest.raises(SystemExit, match="cannot reach"):
        health.main(str(server.address[1]))


def test_a_session_may_end_after_any_part_of_its_opening(address):
    assert [replies_to(address, *scan()[:count]) for count in range(3)] == [[], [], []]


def test_a_client_may_send_everything_before_it_reads(address):
    lines = [line(1, samples=8192)] * 400  # Far more, both ways, than sockets hold.
    assert len(replies_to(address, *scan(), *lines)) == 400


def test_a_noise_scan_serves_later_scans_in_their_channel_order(address):
    def ask(identifier):
        (answer,) = replies_to(address, wire.ConfigText(NOISE_QUESTION.format(identifier).encode()))
        return answer.meta

    def later(dependency, coils):
        text = header(noise_dependency=dependency, coil_names=coils)
        lines = line(7, 7, flags=NOISE), line(8, 9)
        return values(replies_to(address, wire.ConfigName("lines"), text, *lines))

    name = "../../noise"  # Only ever a key in memory.
    assert ask(name) == {"status": ["failed"]}
    noise_scan = header(measurement={"measurementID": name}, coil_names=("a", "b"))
    config = wire.ConfigName("default_measurement_dependencies.xml")
    assert replies_to(address, config, noise_scan, line(1, 2, flags=NOISE), line(5, 5)) == []
    assert (ask(name)["status"], ask(name)["max_sigma"]) == (["success"], ["2.0"])
    assert later(name, ("a", "b")) == [[1, 2], [8, 9]]
    assert later(name, ("b", "a")) == [[2, 1], [8, 9]]
    assert later(name, ("a", "c")) == later("other", ("a", "b")) == [[7, 7], [8, 9]]
    without = replies_to(address, wire.ConfigName("lines"), header(noise_dependency="x"), line(1))
    assert any("no fitting noise scan" in getattr(reply, "text", "") for reply in without)


def test_the_noise_of_a_scan_that_fails_is_kept(address):
    text = header(measurement={"measurementID": "adjustment"})
    replies_to(address, wire.ConfigName("lines"), text, line(3, flags=NOISE), line(1), b"\x39\x30")
    later = wire.ConfigName("lines"), header(noise_dependency="adjustment"), line(4)
    assert values(replies_to(address, *later)) == [[3], [4]]


@pytest.mark.parametrize("bound", [{"max_scans": 2}, {"max_bytes": 2500}])
def test_the_noise_store_forgets_the_least_recently_used(bound):
    store = NoiseStore(**bound)
    for name in ("a", "b", "c"):
        list(
            store.apply(Header(measurement={"measurementID": name}), [line(1, flags=NOISE)], print)
        )
        store.summary("a")
    assert [store.summary(name)["status"][0] for name in "abc"] == ["success", "failed", "success"]


def test_a_recording_holds_the_very_bytes_even_of_a_failed_scan(tmp_path):
    streams = [encoded(*scan(*numbers), wire.Close()) for numbers in ([1], [POISON, *[2] * 999])]
    with serving(tmp_path, record=tmp_path / "kept") as server:
        replies_to(server.address, wire.Query(0, "csmri::version"))
        for stream in streams:
            with Client(server.address) as client:
                client.send(stream).rest()
    files = sorted((tmp_path / "kept").iterdir())
    assert [file.read_bytes() for file in files] == streams
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}


def test_a_recording_that_fails_does_not_cost_the_scan(tmp_path, caplog):
    with serving(tmp_path, record=tmp_path / "kept") as server:
        (tmp_path / "kept").rmdir()
        assert values(replies_to(server.address, *scan(1))) == [[1]]
    assert "incomplete" in caplog.text


def test_logs_hold_no_patient_details_and_no_control_codes(address, caplog):
    caplog.set_level(logging.DEBUG, "csmri")
    private = {"patientName": "SECRET", "patientID": "SECRET"}
    text = header(subject=private, measurement={"measurementID": "SECRET"})
    parameters = parameters_text({"\x1b[2J\nforged": "SECRET"})
    lines = wire.Text("SECRET"), line(1, flags=NOISE), line(POISON)
    replies_to(address, wire.ConfigName("lines"), text, parameters, *lines)
    assert "poisoned" in caplog.text
    assert "SECRET" not in caplog.text
    assert all(message.isprintable() for message in caplog.messages)


def test_several_clients_get_their_own_images(address):
    scans = [exchange(address, scan(*[number] * 50)) for number in range(1, 5)]
    images = np.array([values(replies) for replies in zip(*scans, strict=True)])
    assert images.shape == (50, 4, 1)
    assert (images[..., 0] == [1, 2, 3, 4]).all()


def test_a_taken_port_or_a_bad_folder_is_refused_at_the_start(address, tmp_path):
    with pytest.raises(ConfigError, match=r"cannot listen.*in use"):
        Server(ClientConfigs(), ServerOptions(port=address[1]))
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record"):
        Server(ClientConfigs(), ServerOptions(port=0, record=tmp_path / "file"))
