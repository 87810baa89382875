import pytest
import torch

from gadgets.kernels.library import library
from gadgets.mri.espirit import EspiritSettings, espirit_planes
from gadgets.mri.fourier import resize_centred
from tests.stages.recon.scenes import folded, full_scan
from tests.synthetic import random_complex

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.mark.parametrize("sets", ["auto", "1", "2"])
@pytest.mark.parametrize(
    ("shape", "coils"), [((45, 38), 3), ((64, 81), 13), ((20, 7), 8), ((1, 40), 2)]
)
def test_the_maps_are_torchs(shape, coils, sets, monkeypatch):
    scans = [full_scan(coils, shape=(64, 48)), folded(full_scan(coils, shape=(96, 48)), 64)]
    blocks = resize_centred(torch.stack(scans), [min(24, size) for size in shape])
    arguments = blocks, shape, EspiritSettings(sets=sets), random_complex(coils)
    compiled = espirit_planes(*arguments)
    monkeypatch.setenv("CSMRI_KERNELS", "off")
    library.cache_clear()
    expected = espirit_planes(*arguments)
    assert expected[:, 0].any() and not compiled.equal(expected)
    torch.testing.assert_close(compiled, expected, rtol=0, atol=2e-3)


def test_data_that_are_all_zero_give_finite_maps():
    blocks = torch.zeros(1, 4, 24, 24, dtype=torch.complex64)
    maps = espirit_planes(blocks, (40, 40), EspiritSettings(sets="2"), blocks[0, :, 0, 0])
    assert maps.isfinite().all()
