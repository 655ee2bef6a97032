"""The generated files are current, the links lead somewhere, and the examples run."""

import os
import re
import runpy
import subprocess
import sys
import textwrap
from urllib.parse import unquote

import pytest

import napari_histeq as nh
from support.images import ROOT, data_file

SCRIPTS = ROOT / "scripts"
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```$", re.MULTILINE | re.DOTALL)

# Runs a script under pytest's warning filters. Nobody is there to close a window.
RUNNER = """
import re, runpy, sys, warnings
from pathlib import Path

script, *filters = sys.argv[1:]
for line in filters:
    action, message, category = [*line.split(":"), "", ""][:3]
    warnings.filterwarnings(action, message, warnings._getcategory(category))
if re.search(r"\\bnapari\\.run\\(", Path(script).read_text("utf-8")):
    import napari
    napari.run = lambda **_: None
try:
    runpy.run_path(script, run_name="__main__")
finally:
    if "napari.viewer" in sys.modules:
        sys.modules["napari"].Viewer.close_all()
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def python(*arguments):
    return sys.executable, "-X", "utf8", *arguments


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def examples(page):
    """The page's Python blocks as one script, in which each line keeps its number."""
    text, script = page.read_text("utf-8"), ""
    for block in FENCE.finditer(text):
        if block["language"] == "python":
            script += "\n" * (text.count("\n", 0, block.start("code")) - script.count("\n"))
            script += textwrap.dedent(block["code"])
    return script


def test_the_readme_counts_the_methods_rightly():
    counts = set(re.findall(r"(\d+)\s+methods", prose(ROOT / "README.md")))
    assert counts == {str(len(nh.METHODS))}, "update the number of methods in README.md"


def test_the_files_made_from_the_catalogue_are_current():
    run(*python(SCRIPTS / "_generate.py", "--check"))


@pytest.mark.parametrize(
    ("script", "data"),
    [
        ("_agreement.py", "published.csv"),
        pytest.param("_judge.py", "pictures", marks=pytest.mark.slow),
    ],
)
def test_the_pages_with_figures_are_current(script, data):
    data_file(data)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    run(*python(SCRIPTS / script, "--check"), env=environment)


@pytest.mark.parametrize("page", [*MANUAL, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`]*`", "", prose(page))):
        if re.match(r"\w+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("page", list(filter(examples, MANUAL)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, pytestconfig):
    code, script, folder = examples(page), tmp_path / "examples.py", tmp_path / "empty"
    script.write_text(code, "utf-8")
    folder.mkdir()
    opens_napari = re.search(r"^\s*(import|from) napari\b", code, re.MULTILINE)
    display = runpy.run_path(str(SCRIPTS / "_environment.py"))["display"]() if opens_napari else []
    filters = pytestconfig.getini("filterwarnings")
    run(*display, *python("-c", RUNNER, script, *filters), cwd=folder)
