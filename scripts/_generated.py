"""Writing generated files, or checking that they are current."""

import argparse
import sys
from collections.abc import Callable, Mapping

from _environment import ROOT


def update(command: str, makers: Mapping[str, Callable[[], str]]) -> None:
    """The main function of a command that makes each of these files, named from the root."""
    parser = argparse.ArgumentParser(command, description=f"Rewrite {', '.join(makers)}.")
    parser.add_argument("--check", action="store_true", help="change nothing; fail if stale")
    only_check = parser.parse_args().check
    stale = []
    for name, make in makers.items():
        path, text = ROOT / name, make()
        if path.exists() and path.read_text("utf-8") == text:
            continue
        if only_check:
            stale.append(name)
        else:
            path.write_text(text, "utf-8", newline="\n")
            print(f"Wrote {name}")
    if stale:
        sys.exit(f"Out of date: {', '.join(stale)}. Run {command}.")
