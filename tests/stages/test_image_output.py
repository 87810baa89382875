import math

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.mrd.arrays import blank_line
from gadgets.mrd.header import Encoding, Header, Space
from gadgets.stages.image_output import ImageOutputGadget
from gadgets.stages.messages import ReconstructedImage
from gadgets.stream.gadget import Context

PIXELS = torch.randn(1, 6, 9, dtype=torch.complex64, generator=torch.manual_seed(0))


def image(pixels=PIXELS, extent=(5.0, 6.0, 9.0), line=None, **fields):
    return ReconstructedImage(pixels, blank_line(1, 9) if line is None else line, extent, **fields)


def output(*messages, header=None, **settings):
    gadget = ImageOutputGadget(**settings)
    gadget.context = Context(header)
    return list(gadget.process_batch(messages))


def recon(matrix, extent):
    return Header((Encoding(Space(matrix, extent), Space(matrix, extent)),))


def values(result):
    slope, intercept = (float(result.meta[f"Rescale{n}"][0]) for n in ("Slope", "Intercept"))
    return result.data[0] * slope + intercept


@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize("pixel_type", ["uint16", "float32"])
@pytest.mark.parametrize(
    ("component", "part", "image_type"),
    [("magnitude", np.abs, 1), ("phase", np.angle, 2), ("complex", np.asarray, 5)],
)
def test_rescaled_pixels_are_the_true_values(scale, pixel_type, component, part, image_type):
    (result,) = output(image(PIXELS * scale), component=component, pixel_type=pixel_type)
    expected = part(PIXELS.numpy() * scale)
    np.testing.assert_allclose(values(result), expected, atol=3e-4 * np.abs(expected).max())
    assert result.data.dtype == ("complex64" if component == "complex" else pixel_type)
    assert result.header["data_type"] == {"u": 1, "f": 5, "c": 7}[result.data.dtype.kind]
    assert result.header["image_type"] == image_type


def test_a_series_keeps_its_scale_until_that_would_clip():
    gains = [0, 1, 12, 100, 50, 0.1]
    results = output(*(image(PIXELS * gain) for gain in gains))
    for gain, result in zip(gains, results, strict=True):
        np.testing.assert_allclose(values(result), gain * PIXELS.abs(), atol=0.04)
    slopes = [result.meta["RescaleSlope"] for result in results]
    assert slopes[1] == slopes[2] != slopes[3] == slopes[4]
    assert ["CSMRI_Warning" in result.meta for result in results] == [0, 0, 0, 1, 0, 1]
    assert [result.header["image_index"] for result in results] == [1, 2, 3, 4, 5, 6]


def test_pixels_fit_the_bits_that_the_scanner_stores():
    header = Header(user_parameters={"BitsStored": 12})
    results = output(image(), image(PIXELS * 4), image(PIXELS * 5), header=header)
    assert [result.data.max() for result in results] == [1023, 4092, 1023]


def test_companions_follow_in_series_of_their_own():
    roles = ["zero_filled", "network_share", "reconstruction"]
    results = output(*(image(role=role, meta={"CSMRI_Energy": ["2", "1"]}) for role in roles))
    assert [result.header["image_series_index"] for result in results] == [3, 2, 1]
    assert [result.meta["CSMRI_Role"] for result in results] == [[role] for role in roles]
    assert results[2].meta["CSMRI_Energy"] == ["2", "1"]
    np.testing.assert_array_equal(values(results[1]), PIXELS.real)


def test_rounded_phase_oversampling_is_only_cropped():
    pixels = torch.rand(1, 368, 4) + 0j
    header = recon((1, 320, 4), (3.0, 140.0, 4.0))
    (result,) = output(image(pixels, (4.5, 161.42, 4.0)), header=header, component="complex")
    np.testing.assert_array_equal(result.data[0], pixels[:, 24:344])
    assert list(result.header["field_of_view"]) == [4, 140, 3]


@pytest.mark.parametrize(("encoded", "shown"), [(12, 16), (9, 16), (16, 11)])
def test_resolution_change_keeps_values_and_positions(encoded, shown):
    def wave(size):
        return 2 + torch.sin(2 * math.pi * (torch.arange(size) - size // 2) / size)[None, :, None]

    header = recon((1, shown, 1), (5.0, 6.0, 9.0))
    (result,) = output(image(wave(encoded) + 0j), header=header, pixel_type="float32")
    np.testing.assert_allclose(result.data[0], wave(shown), atol=1e-5)


def test_rotation_turns_about_the_centre_pixel():
    pixels = torch.zeros(1, 6, 9, dtype=torch.complex64)
    pixels[0, 3 + 1, 4 - 3] = 1
    assert np.argwhere(output(image(pixels), rotate_180=True)[0].data[0, 0]).tolist() == [[2, 7]]


def test_header_and_meta_come_from_the_centre_line():
    line = blank_line(1, 9)
    line["read_dir"] = line["phase_dir"] = line["slice_dir"] = 0
    line["idx"]["contrast"], line["measurement_uid"], line["user_float"][7] = 1, 77, 0.5
    (result,) = output(image(line=line), header=Header(sequence={"TE": ("2", "9.5")}))
    head = result.header
    assert (head["contrast"], head["measurement_uid"], head["user_float"][7]) == (1, 77, 0.5)
    assert list(head["slice_dir"]) == [0, 0, 1]
    assert (result.meta["EchoTime"], result.meta["ImageRowDir"]) == (["9.5"], ["1", "0", "0"])


def test_impossible_images_are_refused():
    with pytest.raises(InputError, match="not finite"):
        output(image(PIXELS * math.nan))
    with pytest.raises(InputError, match="field of view"):
        output(image(), header=recon((1, 6, 9), (5.0, 6e-9, 9.0)))
