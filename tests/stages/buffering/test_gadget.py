"""When buffers are sent, what happens when hints mislead, and what is refused."""

import re
import shutil
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import ScanReader, write_scan
from gadgets.mrd.header import parse_header
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.stages.buffering import collector
from gadgets.stages.buffering.gadget import AcquisitionBufferGadget
from gadgets.tools.simulate import edits
from tests.stages.scan_ends import buffered

ROW = "kspace_encode_step_1"
NO_FLAGS = edits.clear_flags(flags.FIRST_IN_SLICE | flags.LAST_IN_SLICE)


def edited(header, pattern, replacement):
    raw, count = re.subn(pattern, replacement, header.raw, count=1, flags=re.DOTALL)
    assert count
    return parse_header(raw)


def run(scan, **settings):
    return buffered(scan.header, scan.acquisitions(), **settings)


@pytest.mark.parametrize(
    ("edit", "settings", "sent_after"),
    [
        (None, {"mask": "cartesian", "slices": 2}, [24, 48]),
        (NO_FLAGS, {"slices": 2}, [32, 64]),
        (NO_FLAGS, {"mask": "cartesian", "slices": 2}, [25, None]),
        (NO_FLAGS, {"mask": "cartesian", "repetitions": 2}, [25, None]),
        (edits.shuffle, {"acceleration": 1}, [48]),
        (edits.shuffle, {}, [None]),
        (edits.drop_limits, {"slices": 2}, [32, 64]),
    ],
)
def test_buffer_leaves_once_it_is_known_to_be_complete(small_scan, edit, settings, sent_after):
    scan = small_scan(noise=0, **settings)
    assert run(edit(scan) if edit else scan).sent_after == sent_after


def test_frames_without_calibration_wait_for_four_cycles_only(small_scan):
    scan = small_scan("interleaved_calibration", noise=0, repetitions=10)
    assert run(scan).sent_after == [8 * 24] * 8 + [9 * 24, 10 * 24]


def test_send_early_can_be_turned_off(small_scan):
    assert run(small_scan(slices=2), send_early=False).sent_after == [None, None]


@pytest.mark.parametrize("seed", range(12))
def test_no_order_of_a_stream_splits_an_image(small_scan, seed):
    form = ["averages", "segments", "separate_reference", "contrasts"][seed % 4]
    scan = small_scan(form, noise=0, size=(24, 8), calibration=8, slices=2, repetitions=2)
    lines, random = list(scan.acquisitions()), np.random.default_rng(seed)
    expected = buffered(scan.header, lines).in_order()
    loops = ["average", "segment", "slice", "repetition", "contrast", ROW]
    for shuffled in (True, False, False, False):
        order = random.permutation(loops)
        lines = [lines[index] for index in random.permutation(len(lines))]
        if not shuffled:
            lines.sort(key=lambda line, order=order: [line.header["idx"][name] for name in order])
        result = buffered(scan.header, lines)
        assert not result.warnings
        for buffer, plain in zip(result.in_order(), expected, strict=True):
            torch.testing.assert_close(buffer.data, plain.data)


def test_averages_that_the_header_denies_give_the_whole_image(small_scan, tmp_path):
    scan = small_scan("averages")
    header = edited(scan.header, rb"<average>.*?</average>", b"")
    whole = run(scan).buffers[0].data

    streamed = buffered(header, scan.acquisitions())
    assert len(streamed.buffers) == 2
    assert "sent again" in streamed.buffers[1].meta["CSMRI_Warning"][0]
    torch.testing.assert_close(streamed.buffers[1].data, whole)

    write_scan(tmp_path / "scan.h5", header, scan.acquisitions())
    with ScanReader(tmp_path / "scan.h5") as reader:
        (from_file,) = buffered(header, reader).buffers
    torch.testing.assert_close(from_file.data, whole)


def test_a_line_long_after_its_image_is_an_error(small_scan):
    scan = small_scan(noise=0, repetitions=4)
    with pytest.raises(InputError, match="send_early=false"):
        buffered(scan.header, [*scan.acquisitions(), next(scan.acquisitions())])


@pytest.mark.parametrize(
    "form", ["no_flags", "separate_reference", "reference_space", "interleaved_calibration"]
)
def test_lines_of_finished_repetitions_are_freed(small_scan, form):
    scan = small_scan(form, noise=0, size=(24, 8), calibration=8, repetitions=40)
    seen, alive = [], []

    def watched():
        for line in scan.acquisitions():
            seen.append(weakref.ref(line.data))
            yield line
        alive.append(sum(reference() is not None for reference in seen))

    buffered(scan.header, watched())
    assert alive[0] < len(seen) / 4


def test_no_line_is_held_while_later_gadgets_work(small_scan):
    scan, gadget = small_scan(noise=0), AcquisitionBufferGadget()
    gadget.context.header = scan.header
    lines = list(scan.acquisitions())
    seen = [weakref.ref(line.data) for line in lines]
    assert len([*gadget.process_batch(lines), *gadget.flush()]) == 1
    del lines
    assert any(reference() is not None for reference in seen)
    gadget.stop()
    assert all(reference() is None for reference in seen)


def test_held_memory_is_limited(small_scan, monkeypatch):
    monkeypatch.setattr(collector, "MAX_HELD_BYTES", 300_000)
    assert len(run(small_scan(slices=4)).buffers) == 4
    with pytest.raises(InputError, match="unfinished images"):
        run(small_scan(slices=4), send_early=False)


@pytest.mark.parametrize(("wide", "narrow"), [(32, 16), (30, 15), (27, 18), (21, 7)])
def test_removing_oversampling_crops_the_image(wide, narrow):
    kspace = torch.randn(2, 8, wide, dtype=torch.complex64, generator=torch.manual_seed(0))
    header, lines = scan_from_kspace(kspace.numpy())
    recon = rb"(<reconSpace>.*?<x>)\d+(.*?<x>)[\d.]+"
    header = edited(header, recon, rb"\g<1>%d\g<2>%d" % (narrow, narrow))
    expected = to_kspace(resize_centred(to_image(kspace), (narrow,)))
    torch.testing.assert_close(buffered(header, lines).buffers[0].data[:, 0], expected)


def test_point_mask_keeps_its_samples_untouched(small_scan):
    scan = small_scan("zeroed_samples", noise=0)
    (buffer,) = run(scan).buffers
    assert buffer.mask.sum() == 48 * 96 / 2
    for line in scan.acquisitions():
        np.testing.assert_array_equal(buffer.data[:, 0, line.header["idx"][ROW]], line.data)


def test_oversampling_that_gadgetron_removed_is_not_removed_again(small_scan):
    narrow = small_scan("oversampling_1", noise=0)
    (plain,) = run(small_scan(noise=0)).buffers
    (buffer,) = buffered(small_scan().header, narrow.acquisitions()).buffers
    torch.testing.assert_close(buffer.data, plain.data)
    assert buffer.field_of_view == plain.field_of_view


def test_surface_coil_lines_can_be_image_data(small_scan):
    scan = small_scan(noise=0)
    lines = list(scan.acquisitions())
    for line in lines[10:20]:
        line.header["flags"] |= flags.SURFACE_COIL_CORRECTION
    kept = buffered(scan.header, lines, keep_surface_coil_lines=True)
    torch.testing.assert_close(kept.buffers[0].data, run(scan).buffers[0].data)


@pytest.mark.parametrize(("in_header", "in_lines"), [(24, 30), (30, 24), (0, 0)])
def test_siemens_centre_is_the_one_that_the_data_bear_out(small_scan, in_header, in_lines):
    scan = small_scan(noise=0)
    header = edited(scan.header, rb"<center>24", b"<center>%d" % in_header)
    lines = list(scan.acquisitions())
    for line in lines:
        line.header["idx"]["user"][5] = in_lines
    result = buffered(replace(header, system={"systemVendor": "SIEMENS"}), lines)
    torch.testing.assert_close(result.buffers[0].data, run(scan).buffers[0].data)


def test_doubtful_scans_carry_a_warning(small_scan):
    scan = small_scan(noise=0)
    cut_off = buffered(scan.header, list(scan.acquisitions())[:26])
    assert "cut off" in cut_off.buffers[0].meta["CSMRI_Warning"][0]
    wrong_centre = buffered(edited(scan.header, b"<center>24", b"<center>36"), scan.acquisitions())
    assert ["outside" in wrong_centre.warnings[0], "strongest" in wrong_centre.warnings[1]] == [
        1,
        1,
    ]
    zeros = buffered(
        scan.header, [replace(each, data=0 * each.data) for each in scan.acquisitions()]
    )
    assert (zeros.buffers, zeros.warnings) == (
        [],
        ["slice 0 holds only zeros, so it gives no image"],
    )


def _set(name, value):
    def change(line):
        (line.header["idx"] if name.startswith("kspace") else line.header)[name] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line.data.__setitem__((1, 3), np.nan), "NaN"),
        (lambda line: line.data.__setitem__((0, 0), np.inf), "infinite"),
        (lambda line: setattr(line, "data", line.data[:3]), "changes from 4 to 3"),
        (lambda line: setattr(line, "data", np.tile(line.data, 2)), "192 samples"),
        (lambda line: setattr(line, "trajectory", np.arange(192.0).reshape(96, 2)), "Cartesian"),
        (_set(ROW, 60), "outside the encoded matrix"),
        (_set("kspace_encode_step_2", 1), "2D scan"),
        (_set("encoding_space_ref", 2), "encoding space 2"),
        (_set("discard_pre", 96), "discards"),
    ],
)
def test_a_bad_line_is_refused(small_scan, change, message):
    scan = small_scan(noise=0)
    lines = list(scan.acquisitions())
    change(lines[5])
    with pytest.raises(InputError, match=message):
        buffered(scan.header, lines)


def test_scans_that_cannot_be_placed_are_refused(small_scan):
    scan = small_scan(noise=0, coils=32, size=(8, 8))
    with pytest.raises(InputError, match="without an MRD header"):
        buffered(None, scan.acquisitions())
    with pytest.raises(InputError, match="EPI"):
        buffered(replace(scan.header, sequence={"sequence_type": ("EPI",)}), scan.acquisitions())
    huge = re.sub(rb"<([xy])>\d+<", rb"<\1>2048<", scan.header.raw).replace(b"<z>1<", b"<z>32<")
    with pytest.raises(InputError, match="past the limit of 4 GiB"):
        buffered(parse_header(huge), scan.acquisitions())


@pytest.mark.parametrize(
    ("options", "images", "rows", "reference"),
    [
        ("", 1, 32, False),
        ("-k", 1, 32, False),
        ("-a 2 -w 12 -C", 2, 22, False),
        ("-a 4", 4, 8, True),
    ],
)
def test_debian_phantom_generator(tmp_path, options, images, rows, reference):
    if not (tool := shutil.which("ismrmrd_generate_cartesian_shepp_logan")):
        pytest.skip("needs Debian's ismrmrd-tools")
    path = tmp_path / "phantom.h5"
    subprocess.run(
        [tool, "-m", "32", *options.split(), "-o", path], check=True, capture_output=True
    )
    with ScanReader(path) as reader:
        result = buffered(reader.header, (replace(line, ends_image=None) for line in reader))
    assert len(result.buffers) == images
    assert reference or None not in result.sent_after
    assert not result.warnings
    for buffer in result.buffers:
        assert buffer.mask.sum() == rows * 32
        assert (buffer.reference is not None) == reference


def test_dropped_surface_coil_lines_are_named_on_their_image_alone(small_scan):
    scan = small_scan(slices=2)
    lines = list(scan.acquisitions())
    lines[-3].header["flags"] |= flags.SURFACE_COIL_CORRECTION
    assert ["flag 29" in doubts for doubts in buffered(scan.header, lines).doubts] == [False, True]


def test_doubts_about_the_header_reach_every_image_and_the_log_once(small_scan):
    scan = small_scan(slices=2)
    result = buffered(edited(scan.header, rb"<TE>2", b"<TE>two"), scan.acquisitions())
    assert "'two' for TE" in result.warnings[0]
    assert result.doubts == 2 * result.warnings


@pytest.mark.parametrize(
    "limit", [b"", b"<maximum>0</maximum>", b"<maximum>1</maximum><center>1</center>"]
)
@pytest.mark.parametrize("form", ["pulseq_2d", "separate_reference"])
def test_one_partition_of_two_is_a_slice(small_scan, form, limit):
    scan = small_scan(form)
    header = edited(scan.header, rb"(<encodedSpace>.*?<z>)\d", rb"\g<1>2")
    header = edited(header, rb"(<kspace_encoding_step_2>).*?(</kspace)", rb"\1%s\2" % limit)
    (buffer,) = buffered(header, scan.acquisitions()).buffers
    (plain,) = run(small_scan(form.replace("pulseq_2d", "plain"))).buffers
    torch.testing.assert_close((buffer.data, buffer.reference), (plain.data, plain.reference))
    assert (buffer.field_of_view, buffer.meta) == (plain.field_of_view, plain.meta)


@pytest.mark.parametrize("form", ["contrasts", "sets", "phases", "repetitions", "user_counter"])
def test_images_of_a_slice_share_the_coil_signal_of_the_first(small_scan, form):
    buffers = run(small_scan(form, slices=2)).buffers
    for number in (0, 1):
        first, *others = (each for each in buffers if each.line["idx"]["slice"] == number)
        samples = first.data.flatten(1).to(torch.complex128)
        torch.testing.assert_close(first.coil_signal, samples @ samples.mH)
        assert others
        assert all(torch.equal(other.coil_signal, first.coil_signal) for other in others)


def test_a_rehearsal_needs_no_torch(small_scan_file):
    script = (
        "import sys; from gadgets.mrd.hdf5 import ScanReader;"
        "from gadgets.stages.buffering.rehearsal import rehearse;"
        "scan = ScanReader(sys.argv[1]); list(rehearse(scan.header, scan, print));"
        "sys.exit('torch' in sys.modules)"
    )
    command = [sys.executable, "-c", script, small_scan_file("dead_channel")]
    assert "dead" in subprocess.run(command, check=True, capture_output=True, text=True).stdout
