"""What CONTRIBUTING.md says of the source, as far as import-linter cannot check it."""

import ast
import re

from support.images import ROOT

PACKAGE = ROOT / "src" / "napari_histeq"
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")
}


def nodes(kind):
    return [
        (path, x) for path, tree in MODULES.items() for x in ast.walk(tree) if isinstance(x, kind)
    ]


def test_every_class_says_what_it_is():
    assert not [(path, x.name) for path, x in nodes(ast.ClassDef) if not ast.get_docstring(x)]


def test_nothing_outside_the_core_reaches_through_a_fit():
    inner = [(path, x.lineno) for path, x in nodes(ast.Attribute) if x.attr in ("survey", "mapper")]
    assert inner
    assert not [(path, line) for path, line in inner if path.parts[0] != "core"]


def test_the_guide_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    files = [path.as_posix() for top in ("src", "tests") for path in (ROOT / top).rglob("*.py")]
    assert named
    assert not [name for name in named if not any(file.endswith(f"/{name}") for file in files)]
