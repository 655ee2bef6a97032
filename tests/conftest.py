import pytest
from hypothesis import HealthCheck, settings

from napari_histeq.core.image.pixels import Pixels
from support.methods import ALL, CURVES

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where workers share a display, one of them gets all the tests that use a window."""
    for item in items:
        if "qapp" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("window"))


@pytest.fixture(params=ALL)
def method(request):
    return request.param


@pytest.fixture(params=CURVES)
def curve_method(request):
    return request.param


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Call it to have even small images worked on in many blocks."""
    return lambda size: monkeypatch.setattr(Pixels, "block_size", lambda *_: size)
