"""What clients may ask of the server."""

import logging
import stat

import numpy as np
import pytest

from gadgets import __version__
from gadgets.errors import ConfigError, InputError
from gadgets.hosts import health
from gadgets.hosts.client.client import exchange
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.server import Server
from gadgets.mrd import wire
from gadgets.mrd.flags import NOISE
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


@pytest.mark.parametrize(
    ("name", "gadgetron", "peer"),
    [("lines", False, ""), ("openrecon", False, "openrecon"), ("lines", True, "gadgetron")],
)
def test_the_chain_learns_who_its_peer_is(tmp_path, name, gadgetron, peer):
    opening = wire.ConfigName(name), header(), parameters_text({"config": "lines"})
    with serving(tmp_path, gadgetron=gadgetron) as server:
        (image,) = replies_to(server.address, *opening, line(1))
    assert image.meta["peer"] == [f"<{peer}>"]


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
    assert replies_to(address, *scan(), wire.Query(5, "?"))[0] == wire.Response(5, "Unknown query")
    assert wire.Response(6, "0") in replies_to(
        address, *scan(1), wire.Query(6, "gadgetron::info::matlab")
    )


def test_the_health_check_tells_a_running_server_from_a_stopped_one(tmp_path):
    with serving(tmp_path) as server:
        health.main(str(server.address[1]))
    with pytest.raises(SystemExit, match="cannot reach"):
        health.main(str(server.address[1]))


def test_a_session_may_end_after_any_part_of_its_opening(address):
    assert [replies_to(address, *scan()[:count]) for count in range(2)] == [[], []]
    assert "no acquisitions" in error(replies_to(address, *scan()))


def test_a_scan_that_gives_no_image_is_an_error(address):
    whitening = wire.ConfigText(CHAIN.replace(b"LinePicture", b"NoiseWhitening"))
    assert "gave no image" in error(replies_to(address, whitening, header(), line(1)))
    assert "measurementID" in error(replies_to(address, whitening, header(), line(1, flags=NOISE)))
    named = header(measurement={"measurementID": "a"})
    (warning,) = replies_to(address, whitening, named, line(1, flags=NOISE))
    assert warning.text.startswith("WARNING  the scan holds only noise")


def test_aliases_take_the_sites_names_and_nothing_else(tmp_path):
    def gain(name):
        return values(replies_to(server.address, wire.ConfigName(name), header(), line(1)))

    (tmp_path / "elsewhere").mkdir()
    for number, path in enumerate(["twice.xml", "elsewhere/lines.xml"], 2):
        setting = f'<property name="pixel_gain" value="{number}"/></gadget>'
        (tmp_path / path).write_bytes(CHAIN.replace(b"</gadget>", setting.encode()))
    aliases = ["Generic_*.xml=twice", f"G*={tmp_path}/elsewhere/lines.xml", "best=twice.xml"]
    aliases += ["[a]?=twice", "l*=twice", "Adj*=default_measurement_dependencies.xml"]
    with serving(tmp_path, aliases=aliases) as server:
        assert gain("Generic_Cartesian_Grappa.xml") == gain("Generic_x") == [[2]]
        assert gain("Grappa") == [[3]]
        assert gain("best.xml") == gain("[a]?") == gain("line") == [[2]]
        assert gain("lines") == gain("default") == [[1]]
        assert gain("AdjCoilSens") == gain("ab") == []
        refusal = error(replies_to(server.address, wire.ConfigName("my site.xml"), header()))
        assert "--alias 'my site.xml=default'" in refusal


@pytest.mark.parametrize(
    ("aliases", "cause"),
    [(["a"], "NAME=CONFIG"), (["a=bestt"], "did you mean 'best'"), (["a=best", "a=rician"], "two")],
)
def test_a_bad_alias_is_refused_at_the_start(aliases, cause):
    with pytest.raises(ConfigError, match=cause):
        ClientConfigs(aliases=aliases)


def test_a_client_may_send_everything_before_it_reads(address):
    lines = [line(1, samples=8192)] * 400  # Far more, both ways, than sockets hold.
    assert len(replies_to(address, *scan(), *lines)) == 400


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
