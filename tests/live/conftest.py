import pytest

from tests.live.support import LiveLab, require_runtime


@pytest.fixture(
    scope="session", params=["netns", pytest.param("containerlab", marks=pytest.mark.containerlab)]
)
def runtime(request):
    return require_runtime(request.param)


@pytest.fixture
def lab(runtime, tmp_path):
    with LiveLab(runtime, tmp_path) as lab:
        yield lab


@pytest.fixture
def netns_lab(tmp_path):
    with LiveLab(require_runtime("netns"), tmp_path) as lab:
        yield lab
