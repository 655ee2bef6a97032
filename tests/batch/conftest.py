from pathlib import Path

import pytest
import tifffile
from click.testing import CliRunner

from napari_histeq.cli import main
from napari_histeq.io.formats import streaming
from support.images import picture


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Run a command, check its exit status, and return all that it printed."""

    def run(*words, status=0):
        words = [x for word in words for x in (word.split() if type(word) is str else [str(word)])]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run


@pytest.fixture
def images():
    """Three different images, as `in/a.tif`, `in/b.tif` and `in/c.tif`."""
    made = {"a": picture(), "b": picture(40, 30) + 60, "c": picture(20, 64) // 2}
    Path("in").mkdir()
    for name, image in made.items():
        tifffile.imwrite(f"in/{name}.tif", image)
    return made


@pytest.fixture
def streamed(monkeypatch):
    """Even small files are read on demand, and written in many pieces."""
    monkeypatch.setattr(streaming, "STREAMED_ABOVE_BYTES", 0)
    monkeypatch.setattr(streaming, "PIECE_BYTES", 4000)
