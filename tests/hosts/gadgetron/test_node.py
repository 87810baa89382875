"""The external gadget under the real `gadgetron` launcher, and Gadgetron's compound messages."""

import struct
from xml.etree import ElementTree

import numpy as np
import pytest

from gadgets import Pipeline, external
from gadgets.errors import InputError
from gadgets.mrd import flags, wire
from gadgets.mrd.bucket_lines import unpack
from gadgets.mri.fourier import to_image
from gadgets.resources import CONFIG_FOLDER
from tests.hosts.gadgetron_peer import bucket, curved_recon_data, launched, narrowed, recon_data
from tests.hosts.mrd_peers import encoded, line

BUFFERING = """<configuration><stream>
<gadget><classname>AcquisitionBufferGadget</classname></gadget></stream></configuration>"""
ROWS = 48


def imaging(scan):
    return [each for each in scan.acquisitions() if not int(each.header["flags"]) & flags.NOISE]


def buffers(header, messages):
    return list(Pipeline.from_xml(BUFFERING).run(header, unpack(header, messages)))


def assert_same(found, expected, tolerance=0):
    assert len(found) == len(expected) > 0
    for one, other in zip(found, expected, strict=True):
        assert one.mask.equal(other.mask)
        assert (one.data - other.data).abs().max() <= tolerance * other.data.abs().max()
        assert (one.reference is None) == (other.reference is None)
        assert one.reference is None or one.reference.equal(other.reference)


@pytest.mark.parametrize("pack", [bucket, lambda lines: recon_data(lines, ROWS)])
@pytest.mark.parametrize(
    "form", ["plain", "interleaved_slices", "separate_reference", "discarded_samples"]
)
def test_compound_messages_give_the_buffers_of_their_lines(small_scan, form, pack):
    scan = small_scan(form)
    lines = imaging(scan)
    assert_same(buffers(scan.header, [wire.decode(pack(lines))]), buffers(scan.header, lines))


def test_a_reference_may_come_in_a_message_of_its_own(small_scan):
    scan = small_scan("separate_reference")
    lines = imaging(scan)
    reference = [each for each in lines if int(each.header["flags"]) & flags.CALIBRATION]
    data = [each for each in lines if not int(each.header["flags"]) & flags.CALIBRATION]
    messages = [wire.decode(recon_data(part, ROWS)) for part in (reference, data)]
    assert messages[0].spaces[0][0].data.size == 0
    assert_same(buffers(scan.header, messages), buffers(scan.header, lines))


def test_recon_data_behind_the_removal_of_oversampling(small_scan):
    scan = small_scan()
    message = wire.decode(recon_data([narrowed(each) for each in imaging(scan)], ROWS))
    assert_same(buffers(scan.header, [message]), buffers(scan.header, imaging(scan)), 1e-5)


@pytest.mark.parametrize("pack", [bucket, lambda lines: recon_data(lines, ROWS)])
def test_an_odd_width_is_not_shifted_by_the_removal_of_oversampling(small_scan, pack):
    scan = small_scan(size=(ROWS, 47))
    message = wire.decode(pack([narrowed(each) for each in imaging(scan)]))
    (found,), (expected,) = buffers(scan.header, [message]), buffers(scan.header, imaging(scan))
    found, expected = (to_image(buffer.data, (-1,)) for buffer in (found, expected))
    # Gadgetron has cropped the last column away.
    assert (found - expected)[..., :-1].abs().max() < 1e-5 * expected.abs().max()


@pytest.mark.parametrize("pack", [bucket, curved_recon_data])
@pytest.mark.parametrize("form", ["radial", "spiral"])
def test_compound_messages_keep_their_trajectories(small_scan, form, pack):
    scan = small_scan(form)
    lines = imaging(scan)
    found = list(unpack(scan.header, [wire.decode(pack(lines))]))
    for one, other in zip(found, lines, strict=True):
        assert one.header == other.header
        np.testing.assert_array_equal(one.trajectory, other.trajectory)
        np.testing.assert_array_equal(one.data, other.data)


def test_recon_data_whose_early_echo_was_moved(small_scan):
    scan = small_scan()
    lines = imaging(scan)
    for each in lines:
        each.data = np.pad(each.data, ((0, 0), (2, 10)), constant_values=9)
        each.header["number_of_samples"], each.header["center_sample"] = 108, 50
        each.header["discard_pre"], each.header["discard_post"] = 2, 10
    message = wire.decode(recon_data(lines, ROWS))
    assert_same(buffers(scan.header, [message]), buffers(scan.header, imaging(scan)))


def test_rows_place_the_lines_when_their_headers_say_nothing(small_scan):
    def blank(headers):
        acquired = headers["number_of_samples"] > 0
        headers[...] = np.zeros((), headers.dtype)
        headers["number_of_samples"] = acquired

    scan = small_scan()
    message = wire.decode(recon_data(imaging(scan), ROWS, blank))
    assert_same(buffers(scan.header, [message]), buffers(scan.header, imaging(scan)))
    two_slices = wire.decode(recon_data(imaging(small_scan(slices=2)), ROWS, blank))
    with pytest.raises(InputError, match="same counters"):
        buffers(scan.header, [two_slices])


@pytest.mark.parametrize(
    "path", sorted(CONFIG_FOLDER.glob("gadgetron/*.xml")), ids=lambda p: p.stem
)
def test_the_shipped_chains_name_our_target_and_a_config_that_loads(path):
    node = ElementTree.parse(path).find("stream/external")
    assert Pipeline.from_xml(ElementTree.tostring(node.find("configuration"))).name == "default"
    if node.find("connect") is None:
        assert node.find("execute").get("name") == external.__name__
        assert node.find("execute").get("target") in external.__all__


def opening(scan, config=BUFFERING):
    return wire.ConfigText(config.encode()), wire.HeaderText(scan.header.raw)


def test_a_failure_goes_back_as_message_8_and_the_input_is_drained(small_scan):
    config = BUFFERING.replace("AcquisitionBuffer", "Misspelt")
    with launched() as (child, link):
        link.send(*opening(small_scan(), config), *[line(1, samples=8192)] * 200, wire.Close())
        (failure,) = link.rest()
        link.close()
        assert isinstance(failure, wire.Failure) and "MisspeltGadget" in failure.text
        assert child.wait(60) == 1
        assert "Traceback" not in child.stderr.read()


def test_a_vanished_parent_ends_the_process(small_scan):
    passed_on = wire.Opaque(wire.Id.IMAGE_ARRAY, struct.pack("<3Q", 0, 0, 0) + b"\0\0")
    with launched() as (child, link):
        assert link.send(*opening(small_scan()), passed_on).next() == passed_on
        link.send(encoded(line(1))[:100])
        link.close()
        assert child.wait(60) == 1
        assert "Gadgetron is gone" in child.stderr.read()
