"""Finding out whether an existing output is the one that a run would make."""

from collections.abc import Mapping
from typing import Any

from napari_histeq.batch.planning import Job
from napari_histeq.io import formats

_DIFFERENCES = {
    "recipe": "with a different recipe",
    "mask_sha256": "with a different mask",
    "reference_sha256": "with a different reference",
    "reference_mask_sha256": "with a different mask for the reference",
    "flat_sha256": "with a different flat",
    "dark_sha256": "with a different dark frame",
    "curve_sha256": "with a different curve",
    "source_digest": "from another input of this name, or before the input changed",
}


def difference(job: Job, stamp: Mapping[str, Any]) -> str | None:
    """Say why a job's existing output file is out of date, or return None if it can be kept.

    The record in that file is compared with `stamp`, which describes the present run.
    """
    try:
        record = formats.read_record(job.destination)
        old = dict(record["batch"])
    except Exception:  # not ours, or damaged since
        return "it has no record of how it was made"
    if record.get("source") != job.name:
        return f"it was made from {record.get('source')}"
    differing = (why for key, why in _DIFFERENCES.items() if old.get(key) != stamp.get(key))
    why = next(differing, None) or _corrected_since(record)
    return why and f"it was made {why}"


def _corrected_since(record: Mapping[str, Any]) -> str | None:
    """Return why an output must be made again because of a bug that is now fixed, or None.

    Version 0.1 wrongly gave all channels one range; `record` tells whether it affected this output.
    """
    asked = record["batch"]["recipe"].get("options", {}).get("independent_axes", [])
    used = record.get("options", {}).get("independent_axes", [])
    if str(record.get("version")).startswith("0.1.") and len(used) > len(asked):
        return "by version 0.1, with one range for all its channels"
    return None
