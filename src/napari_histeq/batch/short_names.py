"""Long file names, cut down to the part that tells them apart."""

import os
import re
from collections.abc import Sequence

MAX_WHOLE_NAME = 16
MIN_OMITTED = 6
# Up to six characters back to a separator, or else the digits: a number is never cut in two.
_STARTED_WORD = re.compile(r"(?<=[\W_])[^\W_]{0,6}$|\d*$")


def shortened(names: Sequence[str]) -> list[str]:
    """Return file names without the prefix and suffix that most share, if any name is long."""
    if max(map(len, names), default=0) <= MAX_WHOLE_NAME:
        return list(names)
    ends = _without_shared_start([name[::-1] for name in _without_shared_start(names)])
    return [name[::-1] for name in ends]


def _without_shared_start(names: Sequence[str]) -> list[str]:
    # A few odd names, such as a plate's overview, must not spoil it for the rest.
    ordered, odd = sorted(names), len(names) // 5
    usual = ordered[odd], ordered[-1 - odd]
    shared = os.path.commonprefix(usual)  # noqa: RUF071 - by character, as is meant
    start = _STARTED_WORD.sub("", shared, count=1)
    if len(start) < MIN_OMITTED or usual[0] == usual[1]:
        return list(names)
    return [f"…{name.removeprefix(start)}" if name.startswith(start) else name for name in names]
