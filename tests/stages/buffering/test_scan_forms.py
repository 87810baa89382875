"""Every form of scan, from a file and as a stream, against its truth and the plain form."""

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.mrd.hdf5 import ScanReader
from gadgets.mri.fourier import resize_centred, to_image
from gadgets.stages.buffering.rehearsal import rehearse
from gadgets.tools.simulate import FORMS, read_truth
from gadgets.tools.simulate.scanner import Scanner
from tests.stages.scan_ends import COUNTERS, buffered

# Screening finds these, behind the buffer.
DAMAGED = {"spike", "spikes", "turned_line", "interference", "motion"}
CARTESIAN = {
    name: form for name, form in FORMS.items() if form.scanner is Scanner and name not in DAMAGED
}
ACCEPTED = [name for name, form in CARTESIAN.items() if not form.refusal]
NEVER_FULL = {"asymmetric_echo", "partial_fourier", "interleaved_calibration"}
SPOILED = {name for name, form in FORMS.items() if form.spoiled}
SAME_AS_PLAIN = [
    *("segments", "averages", "unequal_averages", "unflagged_calibration", "zeroed_lines"),
    *("discarded_samples", "reversed_lines", "unset_centre", "off_centre_limits"),
    *("oversampling_1", "oversampling_1.5", "oversampling_6", "service_lines"),
    *("surface_coil_lines", "unknown_elements", "no_patient_position", "decimal_integers"),
    *("trailing_nul", "byte_order_mark", "latin_1", "no_namespace", "other_group"),
    *("user_shots", "followed_slice", "pulseq_2d", "windows_1252", "decimal_commas"),
    *("zero_recon_size", "missing_noise_scan"),
]
TINY = {"size": (24, 20), "coils": 2, "calibration": 10, "noise": 0}


def of_scan(scan):
    return buffered(scan.header, scan.acquisitions())


def assert_same(these, those):
    assert len(these) == len(those) > 0
    for this, that in zip(these, those, strict=True):
        assert torch.equal(this.mask, that.mask)
        torch.testing.assert_close(this.data, that.data)
        torch.testing.assert_close(this.reference, that.reference)
        assert this.field_of_view == pytest.approx(that.field_of_view)


@pytest.mark.parametrize("form", sorted(set(ACCEPTED) - NEVER_FULL - SPOILED))
def test_fully_sampled_form_gives_its_truth(small_scan, form):
    scan = small_scan(form, **TINY, acceleration=1)
    images = of_scan(scan).images()
    truths = sorted(
        scan.truth, key=lambda image: [image.header[n] for n in ("image_series_index", *COUNTERS)]
    )
    for image, truth in zip(images, truths, strict=True):
        geometry = (
            "matrix_size",
            "field_of_view",
            "position",
            "read_dir",
            "phase_dir",
            "slice_dir",
        )
        for name in (*geometry, *COUNTERS, "image_series_index"):
            np.testing.assert_allclose(image.header[name], truth.header[name], atol=1e-5)
        error = np.linalg.norm(image.data - truth.data) / np.linalg.norm(truth.data)
        assert error < 1e-5


@pytest.mark.parametrize(
    ("form", "missing"), [("asymmetric_echo", np.s_[..., :6]), ("partial_fourier", np.s_[:, :6])]
)
def test_partial_form_masks_what_it_lacks_and_places_the_rest(small_scan, form, missing):
    (plain,), (partial,) = (of_scan(small_scan(name, noise=0)).buffers for name in ("plain", form))
    plain.mask[missing] = False
    assert torch.equal(partial.mask, plain.mask)
    assert (partial.data - plain.data * plain.mask).norm() < 0.01 * plain.data.norm()


@pytest.mark.parametrize("form", ACCEPTED)
def test_file_and_stream_agree_and_warn_only_with_cause(small_scan, tmp_path, form):
    scan = small_scan(form, **TINY | {"noise": 0.01})
    scan.write(tmp_path / "scan.h5")
    with ScanReader(tmp_path / "scan.h5") as reader:
        read = buffered(reader.header, reader)
    streamed = of_scan(scan)
    assert_same(read.in_order(), streamed.in_order())
    assert len(streamed.buffers) == len(read_truth(tmp_path / "scan.h5"))
    assert read.warnings == streamed.warnings
    expected = FORMS[form].warning
    assert bool(streamed.warnings) == bool(expected)
    assert all(expected in warning for warning in streamed.warnings)
    rehearsed = []
    masks = [image.mask for image in rehearse(scan.header, scan.acquisitions(), rehearsed.append)]
    assert rehearsed == streamed.warnings
    np.testing.assert_equal(masks, [buffer.mask.numpy() for buffer in streamed.buffers])


@pytest.mark.parametrize("form", SAME_AS_PLAIN)
def test_form_gives_the_plain_buffer(small_scan, form):
    assert_same(of_scan(small_scan(form, **TINY)).buffers, of_scan(small_scan(**TINY)).buffers)


@pytest.mark.parametrize("form", ["shuffled", "no_flags", "no_limits", "offset_counters"])
def test_form_gives_the_plain_slices(small_scan, form):
    plain = of_scan(small_scan(**TINY, slices=2))
    assert_same(of_scan(small_scan(form, **TINY)).in_order(), plain.buffers)


@pytest.mark.parametrize(
    "form",
    [
        *("separate_reference", "reference_last", "reference_once", "reference_space"),
        *("embedded_once", "interleaved_calibration"),
    ],
)
def test_reference_shows_the_coils_and_stays_out_of_the_data(small_scan, form):
    buffer = of_scan(small_scan(form, noise=0)).buffers[-1]
    full = of_scan(small_scan(noise=0, acceleration=1)).buffers[0]
    assert buffer.mask.any(dim=-1).sum() == 24
    origins = {"embedded_once": "borrowed", "interleaved_calibration": "interleaved"}
    assert buffer.meta["CSMRI_Calibration"] == [origins.get(form, "separate")]

    def sensitivities(kspace):
        images = to_image(resize_centred(resize_centred(kspace, (16, 16)), (48, 48)))
        return (images / images.norm(dim=0))[:, 0, 12:36, 12:36]

    agreement = (sensitivities(buffer.reference) * sensitivities(full.data).conj()).sum(0).abs()
    assert agreement.mean() > 0.99


@pytest.mark.parametrize("form", sorted(set(CARTESIAN) - set(ACCEPTED)))
def test_unsupported_scan_is_refused_by_name(small_scan, form):
    with pytest.raises(InputError, match=FORMS[form].refusal):
        of_scan(small_scan(form, **TINY))


def test_dropped_lines_are_counted(small_scan):
    events = dict(of_scan(small_scan("service_lines", acceleration=1, size=(60, 16))).events)
    assert events["dropped"]["counts"] == {
        "navigator": 2,
        "phase_correction": 2,
        "dummy": 2,
        "feedback": 4,
        "phase_stabilisation": 2,
    }
