"""Arrays in, arrays out. Other packages use the names here, and those in `spec` and `util`."""

from napari_histeq.core.advice.examining import Examination
from napari_histeq.core.advice.harms import HARMS, find_harms
from napari_histeq.core.advice.kinds import KINDS, STRENGTH, AutoSettings
from napari_histeq.core.advice.suggesting import (
    Suggestion,
    choose,
    detect_padding,
    examine,
    suggest_for_channels,
    suggest_for_set,
    suggest_request,
)
from napari_histeq.core.counting.parts import Part, PerChannel, list_parts
from napari_histeq.core.image.inputs import are_equal, as_array, compute_lazy, is_lazy, sliceable
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.mappings import CurveMapping, PixelMapping, Search, Unchanged
from napari_histeq.core.mapping.transfer import Transfer
from napari_histeq.core.measuring.measure import measure_result
from napari_histeq.core.measuring.metrics import METRICS, find_metrics, threshold_overlap
from napari_histeq.core.methods import METHODS, find_method
from napari_histeq.core.pipeline.comparing import make_requests, measure_as_recorded, measure_fit
from napari_histeq.core.pipeline.composite import fit_image, run_unrounded
from napari_histeq.core.pipeline.distributions import (
    Bars,
    Distribution,
    distribution,
    distribution_table,
)
from napari_histeq.core.pipeline.enhancing import CountedImage
from napari_histeq.core.pipeline.fit import Fit, require_curves
from napari_histeq.core.pipeline.fitted import Fitted
from napari_histeq.core.pipeline.fitted_curve import invert_curves
from napari_histeq.core.pipeline.palette import PaletteError, make_palette
from napari_histeq.core.pipeline.pooling import pooling_kind, share_curves, share_flat
from napari_histeq.core.pipeline.ranking import AIMS, Aim, aim_at_objects
from napari_histeq.core.pipeline.record import (
    RECORD_FORMAT,
    chain_record,
    channels_record,
    format_of,
)
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.pipeline.slice_means import slice_means
from napari_histeq.core.pipeline.splitting import naming
from napari_histeq.core.pipeline.treatment import (
    ARRAY_NAMES,
    MAX_NESTING,
    ByChannel,
    Chain,
    Treatment,
    chained,
)

__all__ = [
    "AIMS",
    "ARRAY_NAMES",
    "HARMS",
    "KINDS",
    "MAX_NESTING",
    "METHODS",
    "METRICS",
    "RECORD_FORMAT",
    "STRENGTH",
    "Aim",
    "AutoSettings",
    "Bars",
    "ByChannel",
    "Chain",
    "CountedImage",
    "CurveMapping",
    "Distribution",
    "Examination",
    "Fit",
    "Fitted",
    "FittedCurve",
    "LevelRange",
    "PaletteError",
    "Part",
    "PerChannel",
    "PixelMapping",
    "Request",
    "Search",
    "Suggestion",
    "Transfer",
    "Treatment",
    "Unchanged",
    "aim_at_objects",
    "are_equal",
    "as_array",
    "chain_record",
    "chained",
    "channels_record",
    "choose",
    "compute_lazy",
    "detect_padding",
    "distribution",
    "distribution_table",
    "examine",
    "find_harms",
    "find_method",
    "find_metrics",
    "fit_image",
    "format_of",
    "invert_curves",
    "is_lazy",
    "list_parts",
    "make_palette",
    "make_requests",
    "measure_as_recorded",
    "measure_fit",
    "measure_result",
    "naming",
    "pooling_kind",
    "require_curves",
    "run_unrounded",
    "share_curves",
    "share_flat",
    "slice_means",
    "sliceable",
    "suggest_for_channels",
    "suggest_for_set",
    "suggest_request",
    "threshold_overlap",
]
