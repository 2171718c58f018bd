import pytest

from tests.compat.stored import FIRST, RELEASES


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder in which make_release.py recorded a release."""
    return request.param


@pytest.fixture(params=[each for each in RELEASES if each != FIRST], ids=lambda folder: folder.name)
def since_0_2(request):
    """The same, for what the first release did not store or record."""
    return request.param
