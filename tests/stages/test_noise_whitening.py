from dataclasses import replace

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mri.whitening import whitening_matrix
from tests.stages.scan_ends import buffered


def noise(coils, samples, seed=0):
    return torch.randn(coils, samples, dtype=torch.complex64, generator=torch.manual_seed(seed))


def covariance(samples):
    return samples @ samples.mH / samples.shape[1]


def split(scan):
    lines = list(scan.acquisitions())
    count = sum(bool(line.header["flags"] & flags.NOISE) for line in lines)
    return lines[:count], lines[count:]


def test_coloured_noise_becomes_white_at_the_reported_level():
    mixing = (torch.eye(6) + 0.3 * noise(6, 6, seed=1)) * torch.logspace(-6, -5, 6)[:, None]
    matrix, level = whitening_matrix(covariance(mixing @ noise(6, 20_000)), 20_000)
    whitened = matrix @ mixing / level
    torch.testing.assert_close(whitened @ whitened.mH, torch.eye(6) + 0j, atol=0.05, rtol=0)


def test_white_noise_leaves_the_data_as_they_are():
    matrix, level = whitening_matrix(covariance(3 * noise(8, 256)), 256)
    torch.testing.assert_close(matrix, torch.eye(8) + 0j, atol=0.03, rtol=0)
    assert level == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("samples", [noise(32, 4), noise(32, 1), noise(1, 500).expand(2, -1)])
def test_singular_covariance_gives_a_usable_matrix(samples):
    matrix, level = whitening_matrix(covariance(samples), samples.shape[1])
    assert torch.linalg.cond(matrix) < 50
    assert 0.1 < level < 2


@pytest.mark.parametrize("form", ["plain", "noise_dwell", "averages", "unequal_averages"])
def test_noise_level_is_that_of_the_buffer(small_scan, form):
    noisy, clean = (small_scan(form, noise=level) for level in (0.02, 0))
    (buffer,) = buffered(noisy.header, noisy.acquisitions()).buffers
    # The same noise lines before noise-free data give the same whitening.
    (signal,) = buffered(clean.header, [*split(noisy)[0], *clean.acquisitions()]).buffers
    actual = (buffer.data - signal.data)[:, buffer.mask].abs().square().mean().sqrt()
    assert buffer.noise_level == pytest.approx(float(actual), rel=0.05)


def test_dead_channel_is_left_out(small_scan):
    scan = small_scan("dead_channel")
    result = buffered(scan.header, scan.acquisitions())
    assert len(result.buffers[0].data) == 3
    assert result.warnings == ["channels [1] have no noise, so they are left out as dead"]


def test_noise_that_does_not_fit_is_not_used(small_scan):
    scan = small_scan()
    noise_lines, lines = split(scan)
    (plain,) = buffered(scan.header, lines).buffers
    body_coil = [replace(line, data=line.data[:2]) for line in noise_lines]
    zeros = [replace(line, data=0 * line.data) for line in noise_lines]
    for stream in (body_coil + lines, zeros + lines):
        (buffer,) = buffered(scan.header, stream).buffers
        assert buffer.noise_level is None
        assert torch.equal(buffer.data, plain.data)
    assert "not whitened" in buffered(scan.header, body_coil + lines).warnings[0]
    assert buffered(scan.header, body_coil + noise_lines + lines).buffers[0].noise_level


def test_noise_scan_gives_nothing_and_nan_is_refused(small_scan):
    scan = small_scan("epi")
    noise_lines, _ = split(scan)
    assert buffered(scan.header, noise_lines).buffers == []
    noise_lines[0].data[0, 0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        buffered(scan.header, noise_lines)


def test_noise_lines_count_wherever_they_come_before_the_first_buffer(small_scan):
    scan = small_scan()
    noise_lines, lines = split(scan)
    (first,) = buffered(scan.header, noise_lines + lines).buffers
    (spread,) = buffered(
        scan.header, [*lines[:3], *noise_lines[:2], *lines[3:9], *noise_lines[2:], *lines[9:]]
    ).buffers
    assert torch.equal(spread.data, first.data)
    assert spread.noise_level == first.noise_level


def test_noise_after_the_first_buffer_is_not_used_and_says_so(small_scan):
    scan = small_scan(slices=2)
    noise_lines, lines = split(scan)
    result = buffered(scan.header, lines[:40] + noise_lines + lines[40:])
    assert [buffer.noise_level for buffer in result.buffers] == [None, None]
    assert "only after the first image" in result.doubts[1]


def test_a_noise_scan_is_missed_only_if_it_is_named_and_no_noise_comes(small_scan):
    scan = small_scan(slices=2)
    named = replace(scan.header, noise_dependency="earlier")
    noise_lines, lines = split(scan)
    assert all("noise scan" in doubts for doubts in buffered(named, lines).doubts)
    assert not buffered(named, noise_lines + lines).warnings
    assert not buffered(scan.header, lines).warnings


def test_a_dead_channel_is_named_on_the_images_that_lack_it(small_scan):
    scan = small_scan("dead_channel", slices=2)
    noise_lines, lines = split(scan)
    assert [
        "channels [1]" in doubts for doubts in buffered(scan.header, noise_lines + lines).doubts
    ] == [1, 1]

    scan = small_scan(slices=2)
    noise_lines, lines = split(scan)
    body_coil = [replace(line, data=line.data[:2] * [[1], [0]]) for line in noise_lines]
    for line in lines[32:]:
        line.data[2] = 0
    first, second = buffered(scan.header, body_coil + noise_lines + lines).doubts
    assert (first, "channels [2] hold only zeros" in second) == ("", True)
