"""The benchmarks run, and their own peers do the work that we do. No time is asserted."""

import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import napari_histeq as nh
from support.images import ROOT, picture

BENCHMARKS = ROOT / "benchmarks"


def tables(script, *arguments, **environment):
    """The tables that a benchmark prints at its tiny size, each a list of rows by column."""
    output = subprocess.check_output(
        [sys.executable, "-W", "error", "-X", "utf8", BENCHMARKS / script, "--tiny", *arguments],
        encoding="utf-8",
        env=os.environ | environment,
        timeout=600,
    )
    found = []
    for block in output.split("\n\n"):
        if block.startswith("|"):
            columns, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
            found.append([dict(zip(columns, row, strict=True)) for row in rows])
    return found


def check_verdict(figure, verdict):
    """The word follows from the printed numbers, unless rounding has made them equal."""
    value, target = (float(re.search(r"[\d.]+", x.replace(",", ""))[0]) for x in (figure, verdict))
    is_met = value >= target if "≥" in verdict else value <= target
    assert value == target or verdict.endswith(" met" if is_met else " **missed**"), (
        figure,
        verdict,
    )


def test_a_wrong_verdict_is_noticed():
    with pytest.raises(AssertionError):
        check_verdict("0.50× as fast", "≥ 1.2 met")


@pytest.mark.slow
def test_every_race_reports_time_memory_and_growth():
    times, memory, growth = tables("speed.py")
    assert {"OpenCV", "scikit-image", "ahe", "numpy"} <= {row["beside"] for row in times}
    assert {row["picture"] for row in times} == {"photo", "background"}
    newer = "nahe", "swahe", "flatten", "detail", "suggest"
    for table, judged in ((times, "floor"), (memory, "limit"), (growth, "limit")):
        works = {row["work"].split()[0].rstrip(",") for row in table}
        assert works == {"he", "other", "clahe", "mpghe", "gbhe", "compare", *newer}
        for row in table:
            check_verdict(row["extra" if table is memory else "ratio"], row[judged])


def test_only_goes_by_whole_words():
    for table in tables("speed.py", "--only", "he", "uint8"):
        assert [row["work"] for row in table] == ["he, uint8"] * 2 + [
            f"he {x}, uint8" for x in ("slices", "rgb", "tiny")
        ]


@pytest.mark.slow
def test_the_large_volume_runs_at_two_sizes_and_leaves_no_store(tmp_path):
    [table] = tables("large.py", TMPDIR=str(tmp_path))
    assert [(row["method"], row["shape"]) for row in table] == [
        (method, shape) for method in ("auto", "clahe") for shape in ("8×64×64", "80×64×64")
    ]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_folders_are_timed_as_processes_and_plates_at_two_sizes(tmp_path):
    [folders], [plates] = (tables(x, TMPDIR=str(tmp_path)) for x in ("folders.py", "many_files.py"))
    assert [row["beside"] for row in folders] == ["the script"] * 3 + ["a full cache"]
    assert len(plates) == 3
    for row in folders:
        check_verdict(row["ratio"], row["floor"])
    for row in plates:
        check_verdict(row["memory ratio"], row["memory limit"])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["mpghe", "gbhe"])
def test_the_plain_peers_give_our_result(name):
    image = picture(128, 128)
    plain = runpy.run_path(str(BENCHMARKS / "plain.py"))[name](image)
    # They work in float32, so a value near a half may round the other way.
    distance = np.abs(plain.astype(int) - nh.enhance(image, name))
    assert distance.max() <= 1
    assert distance.mean() < 0.01


@pytest.mark.parametrize("name", ["mpghe", "gbhe"])
def test_the_plain_peers_give_our_result_on_deep_data(name):
    image = picture(128, 128).astype(np.uint16) * 16 + 100
    plain = runpy.run_path(str(BENCHMARKS / "plain.py"))[name](image)
    # Float32 may put a pixel into the next fine level, which moves it by that level's share.
    distance = np.abs(plain.astype(int) - nh.enhance(image, name))
    assert distance.max() <= 0.002 * np.ptp(image)
    assert distance.mean() < 0.05
