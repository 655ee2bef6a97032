"""The viewer's benchmark runs. No time is asserted."""

import subprocess
import sys

import pytest

from support.images import ROOT


@pytest.mark.slow
def test_the_viewer_benchmark_reports_its_rows():
    command = [sys.executable, "-X", "utf8", ROOT / "benchmarks" / "viewer.py", "--tiny"]
    output = subprocess.check_output(command, encoding="utf-8", timeout=300)
    assert "| preview step" in output
    assert "| Strength" in output
    assert "| he, uint16 | at once |" in output
