"""Series through the whole chain."""

import pickle
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest

from gadgets import CsmriError, Gadget, KSpaceBuffer, Pipeline, reconstruct_scan
from gadgets.files.writing.series import true_values
from gadgets.hosts.cluster.task import Work, pack, perform, release
from gadgets.stages.temporal.message import KSpaceSeries
from gadgets.stream import registry
from gadgets.tools.simulate import edits, faults

QUICK = {"error_estimate": False}


def gathered(scan, config="default", lines=None, **settings):
    """What leaves the buffer gadget."""
    gadget = Pipeline(config, settings).nodes[1].build()
    gadget.context.header = scan.header
    for line in scan.acquisitions() if lines is None else lines:
        yield from gadget.process(line)
    yield from gadget.flush()


def run(scan, config="default", **settings):
    return list(Pipeline(config, settings).run(scan.header, scan.acquisitions()))


def errors(images, scan):
    def name(image):
        return tuple(int(image.header[key]) for key in ("slice", "phase", "repetition"))

    truths = {name(image): image.data for image in scan.truth}
    assert sorted(map(name, images)) == sorted(truths)
    pairs = ((true_values(image), truths[name(image)]) for image in images)
    return np.array([np.linalg.norm(ours - true) / np.linalg.norm(true) for ours, true in pairs])


def test_phases_gain_from_each_other_and_each_has_its_certificate(small_scan):
    scan = small_scan("cine", acceleration=4)
    images = run(scan)
    together, apart = errors(images, scan), errors(run(scan, temporal="off", **QUICK), scan)
    assert together.max() < 0.06
    assert together.mean() < 0.6 * apart.mean()
    for image, error in zip(images, together, strict=True):
        assert image.meta["CSMRI_Temporal"] == ["phase", "0", "11"]
        assert image.meta["CSMRI_Energy"] == images[0].meta["CSMRI_Energy"]
        assert 0.5 < float(image.meta["CSMRI_ErrorEstimate"][0]) / error < 2.5
        assert "CSMRI_Warning" not in image.meta
    assert len({image.meta["CSMRI_DataResidual"][0] for image in images}) > 1


@pytest.mark.parametrize(
    ("form", "acceleration", "settings"),
    [
        ("cine", 2, {"temporal": "off"}),
        ("cine", 2, {"real_valued": True}),
        ("cine", 1, {}),
        ("cine_radial", 1, {}),
        ("real_time", 2, {}),
    ],
)
def test_frames_that_stay_apart(small_scan, form, acceleration, settings):
    messages = list(gathered(small_scan(form, acceleration=acceleration), **settings))
    assert [type(message) for message in messages] == [KSpaceBuffer] * 12


def test_a_slice_leaves_when_its_last_phase_is_in(small_scan):
    scan = small_scan("cine_segmented")
    lines = scan.acquisitions()
    first = next(gathered(scan, lines=lines))
    assert first.numbers() == list(range(12))
    assert len(list(lines)) > 200


def test_a_header_without_limits_gives_the_same_series(small_scan):
    messages = list(gathered(edits.drop_limits(small_scan("cine_segmented"))))
    assert [message.numbers() for message in messages] == [list(range(12))] * 2


@pytest.mark.parametrize("user", [None, 0])
def test_series_with_equal_counters_stay_apart(small_scan, user):
    scan = small_scan("cine_same_rows", slices=2)
    if user is not None:
        scan = edits.each_line(lambda line: line.header["position"].fill(0))(scan)
    messages = list(gathered(faults.hide_counter("slice", user)(scan)))
    assert [message.numbers() for message in messages] == [list(range(12))] * 2
    for message in messages:
        marks = {(*part.line["position"], *part.line["idx"]["user"]) for part in message.parts}
        assert len(marks) == 1


@pytest.mark.parametrize("acceleration", [1, 3])
def test_neighbours_fill_a_phase_that_short_beats_cut(small_scan, acceleration):
    scan = small_scan("cine_short_beats", acceleration=acceleration)
    images = run(scan, **QUICK)
    assert errors(images, scan).max() < 0.05
    assert [int(image.header["phase"]) for image in images if "CSMRI_Warning" in image.meta] == [11]
    assert "filled in from its neighbours" in images[-1].meta["CSMRI_Warning"][-1]


@pytest.mark.parametrize("frames", [12, 24, 25, 41, 75])
def test_windows_give_each_frame_once_and_away_from_their_ends(small_scan, frames):
    scan = small_scan("real_time", size=(16, 8), repetitions=frames)
    shown = []
    for window in gathered(scan, "dynamic"):
        numbers = window.numbers()
        assert numbers == list(range(numbers[0], numbers[0] + min(frames, 24)))
        shown += [numbers[index] for index in window.wanted]
        assert window.wanted[0] >= 4 or numbers[0] == 0
        assert window.wanted[-1] < 20 or numbers[-1] == frames - 1
    assert shown == list(range(frames))


def test_windows_leave_during_the_scan(small_scan):
    scan = small_scan("real_time", size=(16, 8), repetitions=80)
    lines = scan.acquisitions()
    next(gathered(scan, "dynamic", lines))
    assert next(lines).header["idx"]["repetition"] <= 25


def test_a_stream_of_spokes_is_cut_into_frames(small_scan):
    def as_one_image(line):
        line.header["idx"]["kspace_encode_step_1"] += 10 * line.header["idx"]["repetition"]
        line.header["idx"]["repetition"] = 0

    scan = small_scan("real_time_radial", acceleration=8, repetitions=12)
    images = run(edits.each_line(as_one_image)(scan), "dynamic", spokes_per_frame=10, **QUICK)
    assert errors(images, scan).max() < 0.09
    with pytest.raises(CsmriError, match="only 2D radial and spiral"):
        run(small_scan(), spokes_per_frame=10)


def test_companions_come_with_each_frame_of_a_scan_without_noise_lines(small_scan):
    scan = small_scan("phases", size=(32, 24))
    lines = [line for line in scan.acquisitions() if line.header["center_sample"]]
    wanted = dict.fromkeys(("zero_filled", "network_share", "error_map"), True)
    images = list(Pipeline("best", wanted).run(scan.header, lines))
    assert [image.meta["CSMRI_Role"][0] for image in images] == 2 * [
        "reconstruction",
        "network_share",
        "zero_filled",
        "error_map",
    ]
    assert errors(images[::4], scan).max() < 0.05 < errors(images[2::4], scan).min()


class Halve(Gadget):
    handles = (KSpaceBuffer,)
    stateless = True

    def process(self, buffer):
        yield replace(buffer, data=buffer.data / 2, meta=buffer.meta | {"Halved": ["1"]})


class KeepEven(Halve):
    def process(self, buffer):
        return [] if buffer.line["idx"]["phase"] % 2 else [buffer]


class Remember(Halve):
    stateless = False


@pytest.mark.parametrize(
    ("plugin", "count", "together"), [(Halve, 2, True), (Remember, 2, False), (KeepEven, 1, False)]
)
def test_plugins_get_single_buffers(small_scan, monkeypatch, plugin, count, together):
    find = registry.find_gadget
    monkeypatch.setattr(registry, "find_gadget", lambda x: plugin if x == "Plugin" else find(x))
    names = ("AcquisitionBufferGadget", "Plugin", "EspiritGadget", "IterativeReconGadget")
    chain = "".join(f"<gadget><classname>{name}</classname></gadget>" for name in names)
    pipeline = Pipeline.from_xml(f"<configuration><stream>{chain}</stream></configuration>", QUICK)
    scan = small_scan("phases", size=(32, 16), noise=0)
    images = list(pipeline.run(scan.header, scan.acquisitions()))
    assert len(images) == count
    for image in images:
        assert ("CSMRI_Temporal" in image.meta) == together
        assert ("Halved" in image.meta) == (plugin is not KeepEven)


def test_a_worker_solves_a_series_as_one_task(small_scan, monkeypatch):
    pytest.importorskip("distributed")
    scan = small_scan("phases", size=(32, 16), coils=20, noise=0)
    (series,) = gathered(scan)
    assert isinstance(series, KSpaceSeries)
    steps = [(node.name, node.classname, {}) for node in Pipeline().nodes[2:5]]
    outcome = pickle.loads(perform(release(), pack(Work(steps, scan.header, series))))
    assert outcome.failure is None
    for image in outcome.messages:
        assert {"CSMRI_CompressionKept", "CSMRI_Temporal"} <= image.meta.keys()
    assert len(outcome.messages) == 2


def test_files_know_of_time_and_a_part_equals_the_whole(small_scan_file, tmp_path):
    path = small_scan_file("cine", size=(24, 16))
    whole = reconstruct_scan(path, pixel_type="float32", **QUICK)
    (part,) = reconstruct_scan(path, only="phase=3", pixel_type="float32", **QUICK)
    assert np.allclose(part, whole[3], atol=1e-4)
    whole.save(tmp_path / "cine.nii")
    assert nibabel.load(tmp_path / "cine.nii").shape == (16, 24, 1, 12)
    whole.save(tmp_path / "dicom", format="dicom")
    planes = [pydicom.dcmread(file) for file in (tmp_path / "dicom").rglob("*.dcm")]
    assert sorted(float(plane.TriggerTime) for plane in planes) == [75.0 * n for n in range(12)]
    assert {(plane.CardiacNumberOfImages, plane.ScanOptions) for plane in planes} == {(12, "CG")}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"temporal": "phase", "real_valued": True}, "without real_valued"),
        ({"weights": "temporal"}, "give it as temporal_weights"),
        ({"temporal_weights": "default"}, "no network for temporal_weights"),
    ],
)
def test_settings_that_cannot_work_are_refused(small_scan, settings, words):
    with pytest.raises(CsmriError, match=words):
        run(small_scan("phases"), **settings)


@pytest.mark.parametrize("fault", ["cut off", "not finite", "other channels"])
def test_complete_phases_are_not_lost_to_a_later_fault(small_scan, fault):
    scan = small_scan("cine_same_rows", size=(32, 16))

    def lines():
        for line in scan.acquisitions():
            if line.header["idx"]["phase"] == 5:
                if fault == "cut off":
                    raise CsmriError("the file ends")
                data = line.data * np.nan if fault == "not finite" else line.data[:2]
                line = replace(line, data=data)
            yield line

    images = []
    with pytest.raises(CsmriError, match=r"ends|NaN|channel count"):
        images.extend(Pipeline("default", QUICK).run(scan.header, lines()))
    assert [int(image.header["phase"]) for image in images] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("form", "tolerance"), [("cine", 0.04), ("cine_same_rows", 0.045)])
def test_a_chest_that_folds_gets_a_second_set_of_maps(small_scan, form, tolerance):
    scan = small_scan(form, size=(64, 48), coils=8, acceleration=4, fold=0.3)
    images = run(scan, **QUICK)
    assert images[0].meta["CSMRI_MapSets"] == ["2"]
    assert errors(images, scan).mean() < tolerance
