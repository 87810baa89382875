import pytest

from tests.released.record import RELEASES

_RECORDED = sorted(path.parent for path in RELEASES.glob("*/interface.json"))
assert _RECORDED, "no release is recorded, so nothing would be checked"


@pytest.fixture(scope="session", params=_RECORDED, ids=lambda path: path.name)
def release(request):
    """The folder of each recorded release."""
    return request.param
