"""Saving a sparse image from its background, which can take all of a curve's range."""

from dataclasses import replace

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.mapping.transfer import CurveFit, Transfer
from napari_histeq.core.util.arrays import round_half_up

# A background is a level with this share of the pixels. In a sparse image, they hold the rest.
BACKGROUND_SHARE, SPARSE_SHARE = 0.1, 0.95
# A dark background with this share of the pixels may be brightened by this share of the range.
PALE_SHARE, MAX_BACKGROUND_LIFT = 0.97, 0.3


def refit_if_sparse(fit: CurveFit, histogram: Histogram) -> Transfer:
    """The method's own curve, unless that leaves a sparse image two-valued or its black pale.

    Then it is fitted again, with the background weighing no more than any other level.
    """
    transfer, counts = fit(histogram), histogram.counts
    if counts.max() < BACKGROUND_SHARE * histogram.total:
        return transfer
    is_background = counts >= BACKGROUND_SHARE * histogram.total
    if not SPARSE_SHARE * histogram.total <= counts[is_background].sum() < histogram.total:
        return transfer
    shades, darkest = _distinct_values(transfer, histogram), int(np.argmax(counts > 0))
    is_collapsed = shades <= 2 and shades < np.count_nonzero(counts)
    palest = histogram.levels[darkest] + MAX_BACKGROUND_LIFT * histogram.top
    is_nearly_all = counts[is_background].sum() >= PALE_SHARE * histogram.total
    is_pale = is_nearly_all and is_background[darkest] and transfer.levels[darkest] > palest
    if not (is_collapsed or is_pale):
        return transfer
    again = fit(replace(histogram, counts=np.minimum(counts, counts[~is_background].max())))
    if is_collapsed:
        return again if _distinct_values(again, histogram) > shades else transfer
    return again if again.levels[darkest] < transfer.levels[darkest] else transfer


def _distinct_values(transfer: Transfer, histogram: Histogram) -> int:
    """How many values the result has when it is shown in 8 bits."""
    levels = transfer.levels[histogram.counts > 0] * min(255 / histogram.top, 1)
    return len(np.unique(round_half_up(levels)))
