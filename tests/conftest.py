"""Small simulated scans for every layer's tests."""

import functools

import pytest

SMALL = {"size": (48, 48), "coils": 4, "acceleration": 2, "calibration": 16}


@pytest.fixture(scope="session")
def small_scan():
    """`small_scan(form="plain", **settings)`: a `Scan` of 48 × 48 pixels and 4 coils."""
    from gadgets.tools.simulate import Settings, simulate

    return lambda form="plain", **settings: simulate(form, Settings(**SMALL | settings))


@pytest.fixture(scope="session")
def small_scan_file(small_scan, tmp_path_factory):
    """The same as an MRD file. Tests share it, so they must not change it."""

    @functools.cache
    def written(form="plain", **settings):
        path = tmp_path_factory.mktemp("scan") / f"{form}.h5"
        small_scan(form, **settings).write(path)
        return path

    return written


@pytest.fixture(scope="session", autouse=True)
def _own_noise_folder(tmp_path_factory):
    """No test, nor a process that it starts, writes to the user's noise folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CSMRI_NOISE_FOLDER", str(tmp_path_factory.mktemp("noise")))
        yield
