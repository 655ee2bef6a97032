"""The ways in which the plugin gets installed, and what must work after each."""

import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from _environment import ROOT, display, run, tool

PROBE = ROOT / "scripts" / "_install_probe.py"
PACKAGE_DATA = {"napari_histeq/napari.yaml", "napari_histeq/py.typed"}


def _build(clone: Path, kind: str, pattern: str) -> Path:
    dist = clone.parent / "dist"
    run(tool("uv"), "build", "--quiet", f"--{kind}", "--out-dir", dist, clone)
    [built] = dist.glob(pattern)
    return built


def _wheel(clone: Path) -> list[str | Path]:
    wheel = _build(clone, "wheel", "*.whl")
    if not wheel.name.endswith("-py3-none-any.whl"):
        sys.exit(f"{wheel.name} is not pure Python.")
    with zipfile.ZipFile(wheel) as archive:
        if missing := PACKAGE_DATA - set(archive.namelist()):
            sys.exit(f"{wheel.name} lacks {', '.join(sorted(missing))}.")
    return [wheel]


def _sdist(clone: Path) -> list[str | Path]:
    return [_build(clone, "sdist", "*.tar.gz")]


def _git_url(clone: Path) -> list[str | Path]:
    return [f"napari-histeq @ git+{clone.as_uri()}"]


def _lowest(clone: Path) -> list[str | Path]:
    # A wheel's dependencies are not direct ones, so the project file has to name them again.
    return [*_wheel(clone), "--resolution=lowest-direct", "-r", clone / "pyproject.toml"]


@dataclass(frozen=True)
class Case:
    requirements: Callable[[Path], list[str | Path]]
    """What to pass to `uv pip install`, given a clean clone."""
    binding: str = "PyQt6"
    clone_flags: tuple[str, ...] = ()


CASES = {
    "wheel": Case(_wheel),
    "sdist": Case(_sdist, binding="PySide6"),
    "git": Case(_git_url),
    "lowest": Case(_lowest),
    "no-symlinks": Case(lambda clone: [clone], clone_flags=("--config=core.symlinks=false",)),
}


def check(name: str) -> None:
    case = CASES[name]
    print(f"{name}: installing with {case.binding} ...", flush=True)
    with tempfile.TemporaryDirectory(prefix="histeq-install-") as temporary:
        folder = Path(temporary)
        clone, environment = folder / "clone", folder / "environment"
        run("git", "clone", "--quiet", *case.clone_flags, ROOT, clone)
        run(tool("uv"), "venv", "--quiet", "--python", sys.executable, environment, cwd=folder)
        requirements = [*case.requirements(clone), f"napari[{case.binding.lower()}]"]
        run(tool("uv"), "pip", "install", "-q", "--python", environment, *requirements, cwd=folder)

        run(tool("npe2", environment), "validate", "napari-histeq", cwd=folder)
        # -I keeps the checkout and the user's own packages off the path.
        run(*display(), tool("python", environment), "-I", PROBE, case.binding, cwd=folder)
    print(f"{name}: passed", flush=True)
