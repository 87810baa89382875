import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.curved_arrays import curved_lines
from gadgets.mrd.header import Encoding, Header, Limit, Space
from gadgets.mrd.trajectories import canvas_of
from gadgets.stages.buffering.gadget import AcquisitionBufferGadget
from gadgets.stream.gadget import Context
from gadgets.tools.simulate.curved import spokes
from tests.curved_scans import GOLDEN, SIDE, coil_images, golden_spokes, sampled

COUNT = 21
RECON = Space((1, SIDE, SIDE), (5.0, 240.0, 240.0))
NUMBERS = np.arange(COUNT)


def header_of(trajectory="radial", depth=1, **limits):
    encoded = Space((depth, SIDE, 2 * SIDE), (5.0, 240.0, 480.0))
    limits = {"kspace_encode_step_1": Limit(0, COUNT - 1, 0), **limits}
    return Header((Encoding(encoded, RECON, limits, trajectory),))


def lines_of(paths, carried=True, depth=1, **counters):
    samples = np.repeat(sampled(coil_images(), paths)[:, None], depth, axis=1)
    lines = list(curved_lines(samples, paths.astype(np.float32)))
    for line in lines:
        line.ends_image, line.trajectory = None, line.trajectory if carried else None
        for name, value in counters.items():
            line.header["idx"][name] = value
    return lines


def buffered(header, lines, flush=True, **settings):
    gadget = AcquisitionBufferGadget(**settings)
    gadget.context = Context(header)
    early = [buffer for line in lines for buffer in gadget.process(line)]
    return [*early, *gadget.flush()] if flush else early


def warnings(buffer):
    return " ".join(buffer.meta.get("CSMRI_Warning", []))


def assert_at(buffer, paths):
    assert buffer.trajectory.points.numpy() == pytest.approx(paths, abs=5e-4)


@pytest.mark.parametrize(
    ("matrix", "extent", "encoded"),
    [
        ((48, 48), (240, 240), (48, 48)),
        ((48, 96), (240, 480), (48, 96)),
        ((96, 96), (480, 480), (96, 96)),
        ((COUNT, 96), (240, 480), (48, 96)),
        ((COUNT, 96), (240, 240), (48, 96)),
        ((COUNT, 1182), (240, 240), (48, 48)),
    ],
)
def test_encoded_matrices_that_count_readouts_or_samples(matrix, extent, encoded):
    encoding = replace(header_of().encodings[0], encoded=Space((1, *matrix), (5.0, *extent)))
    canvas = canvas_of(encoding)
    assert (canvas.pixel, canvas.shape, canvas.encoded) == ((5, 5), (48, 48), encoded)


@pytest.mark.parametrize("scale", [1, 2 * math.pi, SIDE, (2 * SIDE, SIDE), 2 * SIDE])
def test_units_are_told_apart(scale):
    paths, lines = golden_spokes(COUNT), lines_of(golden_spokes(COUNT))
    for line in lines:
        line.trajectory = line.trajectory * scale
    (buffer,) = buffered(header_of(), lines, flush=False)
    assert_at(buffer, paths)
    assert not warnings(buffer)


def test_a_short_trajectory_is_ambiguous_until_its_unit_is_named():
    lines = lines_of(golden_spokes(COUNT) / 2)
    assert "trajectory_unit" in warnings(*buffered(header_of(), lines))
    assert not warnings(*buffered(header_of(), lines, trajectory_unit="matrix"))


def test_discarded_samples_and_a_separate_reference_are_left_out():
    paths, lines = golden_spokes(COUNT), lines_of(golden_spokes(COUNT))
    (clean,) = buffered(header_of(), lines)
    for line in lines:
        line.data = np.pad(line.data, ((0, 0), (3, 2)), constant_values=np.nan)
        line.trajectory = np.pad(line.trajectory, ((3, 2), (0, 0)), constant_values=9)
        line.header["discard_pre"], line.header["discard_post"] = 3, 2
    reference = lines_of(paths, carried=False)[5]
    reference.header["flags"] = flags.CALIBRATION
    (buffer,) = buffered(header_of(), [reference, *lines])
    assert torch.equal(buffer.data, clean.data)


@pytest.mark.parametrize(
    ("kind", "step", "warned"),
    [
        ("radial", math.pi / COUNT, None),
        ("goldenangle", GOLDEN, None),
        ("goldenangle", math.pi - GOLDEN, None),
        ("radial", GOLDEN, "golden"),
        ("radial", 2 * math.pi / COUNT, "full_turn"),
        ("radial", math.pi + math.pi / COUNT, "alternating"),
        ("goldenangle", math.pi / (math.pi / GOLDEN + 6), "tiny_golden"),
    ],
)
def test_spokes_without_a_trajectory_get_the_angles_that_fit(kind, step, warned):
    paths = spokes(math.pi + step * NUMBERS, 2 * SIDE)
    (buffer,) = buffered(header_of(kind), lines_of(paths, carried=False))
    assert_at(buffer, paths)
    assert f"spoke_order={warned}" in warnings(buffer) if warned else not warnings(buffer)
    if warned:
        assert not warnings(*buffered(header_of(kind), lines_of(paths, False), spoke_order=warned))


@pytest.mark.parametrize("offset", [0, COUNT])
def test_golden_angles_may_start_again_or_run_on_in_a_later_frame(offset):
    first, later = (spokes(math.pi + GOLDEN * (NUMBERS + n), 2 * SIDE) for n in (0, offset))
    lines = lines_of(first, False) + lines_of(later, False, repetition=1)
    _, buffer = buffered(header_of("goldenangle"), lines)
    assert_at(buffer, later)
    assert not warnings(buffer)


def test_lines_that_fit_no_order_are_refused(small_scan):
    angles = np.random.default_rng(0).uniform(0, 2 * math.pi, COUNT)
    with pytest.raises(InputError, match=r"do not fit.*--trajectory"):
        buffered(header_of(), lines_of(spokes(angles, 2 * SIDE), carried=False))
    rows = [line for line in small_scan().acquisitions() if not line.header["flags"] & flags.NOISE]
    with pytest.raises(InputError, match="--trajectory"):
        buffered(header_of(), rows)


def test_a_cut_off_scan_and_a_foreign_trajectory_are_warned_of():
    half = lines_of(spokes(NUMBERS * math.pi / COUNT, 2 * SIDE))[:10]
    assert "wedge" in warnings(*buffered(header_of(), half))
    lines = lines_of(golden_spokes(COUNT))
    for line in lines:
        line.trajectory = np.fft.fftshift(line.trajectory, 0)
    assert "far from the centre" in warnings(*buffered(header_of(), lines))


def test_a_stack_is_sent_once_it_is_whole_and_needs_all_its_partitions():
    header = header_of(depth=4, kspace_encode_step_2=Limit(0, 3, 2))
    lines = lines_of(golden_spokes(COUNT), depth=4)
    assert not buffered(header, lines[:-1], flush=False)
    assert buffered(header, lines, flush=False)[0].data.shape == (4, 4, COUNT, 2 * SIDE)
    assert "3 lines are left out" in warnings(*buffered(header, lines[:-1]))
    with pytest.raises(InputError, match="skips partitions"):
        buffered(header, lines[:COUNT] + lines[2 * COUNT :])
    with pytest.raises(InputError, match="fully 3D"):
        buffered(header, lines[:COUNT])
    for line in lines[:COUNT]:
        line.trajectory = -line.trajectory[:, ::-1]
    with pytest.raises(InputError, match="do not share"):
        buffered(header, lines)
