import math

import numpy as np
import pytest
import torch

from gadgets.errors import ConfigError, InputError
from gadgets.files.writing.series import true_values
from gadgets.mrd.arrays import blank_line
from gadgets.mrd.header import Encoding, Header, Limit, Space
from gadgets.stages.image_output import ImageOutputGadget
from gadgets.stages.messages import ReconstructedImage
from gadgets.stream.gadget import Context

PIXELS = torch.randn(1, 6, 9, dtype=torch.complex64, generator=torch.manual_seed(0))


def image(pixels=PIXELS, extent=(5.0, 6.0, 9.0), line=None, **fields):
    return ReconstructedImage(pixels, blank_line(1, 9) if line is None else line, extent, **fields)


def output(*messages, header=None, peer="", **settings):
    gadget = ImageOutputGadget(**settings)
    gadget.context = Context(header, peer=peer)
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
    np.testing.assert_allclose(values(result), expected, atol=5e-4 * np.abs(expected).max())
    assert result.data.dtype == ("complex64" if component == "complex" else pixel_type)
    assert result.header["data_type"] == {"u": 1, "f": 5, "c": 7}[result.data.dtype.kind]
    assert result.header["image_type"] == image_type


def test_a_series_keeps_its_scale_until_that_would_clip():
    gains = [0, 1, 3.9, 100, 50, 0.5]
    results = output(*(image(PIXELS * gain) for gain in gains))
    for gain, result in zip(gains, results, strict=True):
        np.testing.assert_allclose(values(result), gain * PIXELS.abs(), atol=0.15)
    slopes = [result.meta["RescaleSlope"] for result in results]
    assert slopes[1] == slopes[2] != slopes[3] == slopes[4]
    assert ["CSMRI_Warning" in result.meta for result in results] == [0, 0, 0, 0, 0, 1]
    assert "grey levels" in results[5].meta["ImageComments"][0]
    assert [result.header["image_index"] for result in results] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("parameters", "settings", "peaks"),
    [
        ({}, {}, [1023, 4092, 1023]),
        ({"BitsStored": 10}, {}, [255, 1020, 255]),
        ({"BitsStored": 16}, {}, [4095, 16380, 20475]),
        ({"BitsStored": 12}, {"stored_bits": 16}, [4095, 16380, 20475]),
    ],
)
def test_pixels_fit_the_bits_that_the_scanner_stores(parameters, settings, peaks):
    images = [image(PIXELS * gain) for gain in (1, 4, 5)]
    results = output(*images, header=Header(user_parameters=parameters), **settings)
    assert [result.data.max() for result in results] == peaks


def test_a_scan_of_one_image_needs_no_room_for_a_brighter_one():
    space = Space((1, 6, 9), (5.0, 6.0, 9.0))
    header = Header((Encoding(space, space, {"slice": Limit(0, 0)}),))
    results = output(image(), image(PIXELS * 2), header=header)
    assert [result.data.max() for result in results] == [4095, 1023]


@pytest.mark.parametrize("pixel_type", ["uint16", "float32"])
@pytest.mark.parametrize(
    ("role", "component", "part"),
    [
        ("reconstruction", "magnitude", np.abs),
        ("reconstruction", "phase", np.angle),
        ("reconstruction", "complex", np.asarray),
        ("network_share", "magnitude", np.real),
        ("error_map", "phase", np.abs),
    ],
)
def test_the_plain_scale_has_no_slope_and_an_integer_window(pixel_type, role, component, part):
    settings = {"component": component, "pixel_type": pixel_type, "pixel_scale": "plain"}
    (result,) = output(image(PIXELS * 1e-6, role=role), **settings)
    assert not {"RescaleSlope", "RescaleIntercept"} & set(result.meta)
    expected = part(PIXELS.numpy() * 1e-6)
    np.testing.assert_allclose(true_values(result)[0], expected, atol=1e-3 * abs(expected).max())
    centre, width = (int(result.meta[name][0]) for name in ("WindowCenter", "WindowWidth"))
    shown = np.abs(result.data)
    assert centre - width / 2 <= shown.min() < shown.max() <= min(4095, centre + width / 2)
    assert np.ptp(shown) > 0.7 * width


def test_openrecon_gets_the_plain_scale_unless_told_otherwise():
    assert "CSMRI_Scale" in output(image(), peer="openrecon")[0].meta
    assert "RescaleSlope" in output(image(), peer="openrecon", pixel_scale="slope")[0].meta


def test_a_later_gadget_that_scales_finds_floats_and_no_scale_to_contradict():
    (result,) = output(image(), pixel_scale="none")
    np.testing.assert_array_equal(result.data[0], np.abs(PIXELS.numpy()))
    assert not [name for name in result.meta if name.startswith(("Rescale", "Window"))]


def test_on_the_plain_scale_companions_match_and_a_jump_is_told():
    images = [image(), image(PIXELS / 10, role="error_map"), image(PIXELS * 9)]
    first, error, bright = output(*images, pixel_scale="plain")
    assert (first.data.max(), error.data.max(), bright.data.max()) == (1023, 102, 1023)
    assert "too bright" in bright.meta["CSMRI_Warning"][0]


@pytest.mark.parametrize("component", ["magnitude", "phase", "complex"])
def test_the_error_map_is_float32_in_the_images_units(component):
    (result,) = output(image(PIXELS.abs(), role="error_map"), component=component)
    assert (result.data.dtype, result.header["image_series_index"]) == (np.float32, 4)
    np.testing.assert_array_equal(result.data[0], PIXELS.abs())


def test_labels_repeat_nothing_that_a_scanner_adds():
    header = Header(measurement={"protocolName": "t2_tse"})
    (stored,), (shown,) = (output(image(), header=header, peer=peer) for peer in ("", "openrecon"))
    assert stored.meta["SeriesDescription"] == ["t2_tse"]
    assert stored.meta["SeriesDescriptionAdditional"] == stored.meta["ImageType"] == ["CSMRI"]
    assert [name for name in shown.meta if "Description" in name] == [
        "SequenceDescriptionAdditional"
    ]


@pytest.mark.parametrize(
    ("vendor", "protocol", "tr", "ti", "written"),
    [
        ("SIEMENS", "SNR_R3", "219.6", "300.000000", False),
        ("SIEMENS", "pd_tse_first", "2800", "100", False),
        ("SIEMENS", "gre", "20", "900", False),
        ("SIEMENS", "t1_sag", "2300", "900", True),
        ("SIEMENS", "DE_tfl_PSIR", "700", "300", True),
        ("GE", "bravo", "8", "450", True),
        ("GE", "fse", "3000", "0", False),
    ],
)
def test_only_a_scan_with_inversion_has_an_inversion_time(vendor, protocol, tr, ti, written):
    header = Header(
        system={"systemVendor": vendor},
        measurement={"protocolName": protocol},
        sequence={"TR": (tr,), "TI": (ti,)},
    )
    assert output(image(), header=header)[0].meta.get("InversionTime") == (
        [ti] if written else None
    )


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


@pytest.mark.parametrize(
    ("setting", "vendor", "peer", "place", "told"),
    [
        ("auto", "Siemens Healthineers", "", [1, 2, 7], "turned_in_3d"),
        ("AUTO", "SIEMENS", "openrecon", [1, 2, 7], "turned_in_3d"),
        ("auto", "SIEMENS", "gadgetron", [3, 4, 1], "plain"),
        ("auto", "Philips", "", [3, 4, 1], "plain"),
        *((on, "GE", "gadgetron", [3, 2, 7], "turned_in_plane") for on in (True, 1, "yes", "true")),
        *((off, "SIEMENS", "", [3, 4, 1], "plain") for off in (False, 0, "no", "False")),
    ],
)
def test_turning_keeps_the_centre_and_the_phase(setting, vendor, peer, place, told):
    pixels = torch.zeros(4, 6, 9, dtype=torch.complex64)
    pixels[2 + 1, 3 + 1, 4 - 3], pixels[2, 3, 4] = 1j, 2 + 1j
    header = Header(system={"systemVendor": vendor})
    settings = {"rotate_180": setting, "component": "complex", "pixel_scale": "slope"}
    (result,) = output(image(pixels), header=header, peer=peer, **settings)
    assert np.argwhere(result.data[0] == 1j).tolist() == [place]
    assert result.data[0, 2, 3, 4] == 2 + 1j
    assert result.meta["CSMRI_Orientation"] == [told]


def test_a_turned_image_takes_its_first_row_from_the_oversampled_margin():
    pixels = torch.arange(12.0)[None, :, None] + 0j
    header, settings = recon((1, 8, 1), (5.0, 8.0, 1.0)), {"pixel_type": "float32"}
    (result,) = output(image(pixels, (5.0, 12.0, 1.0)), header=header, rotate_180=True, **settings)
    assert result.data.ravel().tolist() == [10, 9, 8, 7, 6, 5, 4, 3]


def test_an_explicit_turn_stays_a_boolean():
    assert ImageOutputGadget(rotate_180="false").rotate_180 is False
    with pytest.raises(ConfigError, match="auto, true, false"):
        ImageOutputGadget(rotate_180="left")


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
