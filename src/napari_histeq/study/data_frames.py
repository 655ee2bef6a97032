"""The tables that `compare` returns in Python."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from napari_histeq.core import Metric
from napari_histeq.study.entries import Entry
from napari_histeq.study.images import StudyImage
from napari_histeq.study.running import Study

if TYPE_CHECKING:
    import pandas as pd


def compare_on_one(
    image: Any, options: Mapping[str, Any], entries: Sequence[Entry], metrics: Sequence[Metric]
) -> "pd.DataFrame":
    """Run several methods or recipes on one image, and return a DataFrame of their metrics.

    It has a row for each. If one fails, its error is raised.
    """
    import pandas as pd  # slow to import

    subject = StudyImage("", image, options)
    compared = subject.count(entries[0])
    rows = [compared.measure(compared.fit(subject.get_treatment(x)), metrics) for x in entries]
    index = pd.Index([entry.label for entry in entries], name="method")
    return pd.DataFrame(rows, index=index, columns=[metric.key for metric in metrics])


def compare_on_many(
    images: Mapping[Any, Any],
    options: Mapping[str, Any],
    entries: Sequence[Entry],
    metrics: Sequence[Metric],
) -> "pd.DataFrame":
    """Run several methods or recipes on each of many images, and return a DataFrame of metrics.

    It has a row for each image and method. What fails is named in a warning.
    """
    import pandas as pd  # slow to import

    study = Study(entries, metrics)
    for name in images:
        with study.noting_failure(name):  # a mapping may read its images only now
            study.add(StudyImage(name, images[name], options))
    study.require_images()
    if study.failures:
        failures = "; ".join(map(str, study.failures))
        warnings.warn(f"the study is incomplete, because these failed: {failures}", stacklevel=3)
    columns = ["image", "method", *(metric.key for metric in metrics)]
    table = pd.DataFrame(study.list_rows(), columns=columns)
    # With its levels in the order of the rows, `unstack` keeps that order and `loc` does not warn.
    image_codes, names = pd.factorize(table.pop("image"), use_na_sentinel=False)
    method_codes, labels = pd.factorize(table.pop("method"))
    table.index = pd.MultiIndex([names, labels], [image_codes, method_codes], names=columns[:2])
    return table
