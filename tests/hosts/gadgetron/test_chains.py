"""Whole chains, with Gadgetron's own gadgets played as their source describes them."""

import random
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from gadgets import Pipeline
from gadgets.files.writing.series import true_values
from gadgets.hosts.connection.noise.lines import is_noise
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.server import Server
from gadgets.mrd import wire
from gadgets.mrd.flags import CALIBRATION
from gadgets.mrd.header_xml import with_xml
from gadgets.resources import CONFIG_FOLDER
from gadgets.stream.remote import ClientConfigs
from tests.hosts.gadgetron_peer import auto_scaled, bucket, launched, recon_data, whitened
from tests.hosts.mrd_peers import replies_to, running

DEFAULT = wire.ConfigText(b"<configuration/>")


@pytest.fixture(scope="module")
def scan(small_scan):
    """As a Siemens scanner sends it: a noise scan, and an imaging scan that names it."""
    whole = small_scan()
    lines = list(whole.acquisitions())

    def text(**fields):
        return wire.HeaderText(with_xml(replace(whole.header, **fields)).raw)

    return SimpleNamespace(
        noise_header=text(measurement={"measurementID": "noise"}),
        noise=[line for line in lines if is_noise(line)],
        header=text(noise_dependency="noise"),
        plain_header=text(),
        lines=[line for line in lines if not is_noise(line)],
        image=[*Pipeline().run(whole.header, lines)][-1],
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("noise")


@pytest.fixture(scope="module")
def address(scan, folder):
    """A server for `<connect>`, whose noise scan went to a launched node."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CSMRI_NOISE_FOLDER", str(folder))
        with launched() as (child, link):
            assert link.send(DEFAULT, scan.noise_header, *scan.noise, wire.Close()).rest() == []
            assert child.wait(60) == 0
    options = ServerOptions(port=0, gadgetron=True)
    with running(Server(ClientConfigs(), options, NoiseStore.in_folder(folder))) as server:
        yield server.address


def test_a_server_uses_the_noise_that_a_launched_node_kept(address, scan):
    (image,) = replies_to(address, DEFAULT, scan.header, *scan.lines)
    np.testing.assert_array_equal(image.data, scan.image.data)
    assert not {"CSMRI_Warning", "CSMRI_Units"} & set(image.meta)


def test_so_does_the_next_launched_node(address, scan, folder, monkeypatch):
    monkeypatch.setenv("CSMRI_NOISE_FOLDER", str(folder))
    with launched() as (_, link):
        (image,) = link.send(DEFAULT, scan.header, *scan.lines, wire.Close()).rest()
    np.testing.assert_array_equal(image.data, scan.image.data)


def test_a_missing_noise_scan_is_a_warning_on_the_image(address, scan):
    other = wire.HeaderText(scan.header.raw.replace(b">noise<", b">lost<"))
    (image,) = replies_to(address, DEFAULT, other, *scan.lines)
    assert "noise scan" in " ".join(image.meta["CSMRI_Warning"])


@pytest.mark.parametrize(
    "pack",
    [list, lambda lines: [bucket(lines)], lambda lines: [recon_data(lines, 48)]],
    ids=["acquisitions", "bucket", "ReconData"],
)
def test_what_gadgetron_has_whitened_is_not_whitened_again(address, scan, pack):
    messages = pack(whitened(scan.lines, scan.noise))
    (image,) = replies_to(address, DEFAULT, scan.header, *messages)
    (once,) = replies_to(address, DEFAULT, scan.plain_header, *messages)
    np.testing.assert_array_equal(image.data, once.data)
    assert image.meta["CSMRI_Units"] == ["gadgetron_whitened"]
    assert "CSMRI_Warning" not in image.meta


def test_the_order_of_the_lines_does_not_change_the_scale(address, scan):
    lines = [*scan.noise, *scan.lines]
    random.Random(0).shuffle(lines)
    *_, image = replies_to(address, DEFAULT, scan.plain_header, *lines)
    expected = true_values(scan.image)
    assert np.linalg.norm(true_values(image) - expected) < 1e-3 * np.linalg.norm(expected)


def test_a_chain_can_end_in_gadgetrons_scaling(address, scan):
    def likeness(pixels):
        return np.corrcoef(auto_scaled(pixels).ravel(), scan.image.data.ravel())[0, 1]

    chain = ElementTree.parse(CONFIG_FOLDER / "gadgetron/csmri_autoscale.xml")
    config = wire.ConfigText(ElementTree.tostring(chain.find("stream/external/configuration")))
    (image,) = replies_to(address, config, scan.header, *scan.lines)
    assert likeness(image.data) > 0.9999 > 0.9 > likeness(scan.image.data)
    assert not [name for name in image.meta if name.startswith(("Rescale", "Window"))]


def test_lines_that_give_no_image_are_a_failure_but_no_lines_are_none(address, scan):
    assert replies_to(address, DEFAULT, scan.noise_header) == []
    headers = [line.header.copy() for line in scan.lines]
    for header in headers:
        header["flags"] = CALIBRATION
    calibration = [
        replace(line, header=head) for line, head in zip(scan.lines, headers, strict=True)
    ]
    (failure,) = replies_to(address, DEFAULT, scan.plain_header, *calibration)
    assert isinstance(failure, wire.Failure) and "no image" in failure.text
