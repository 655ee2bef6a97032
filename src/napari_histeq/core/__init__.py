"""Arrays in, arrays out. Other packages use the names here, and those in `spec` and `util`."""

from napari_histeq.core.advice.examining import Examination, examine_image, pool_examinations
from napari_histeq.core.advice.harms import HARMS, find_harms
from napari_histeq.core.advice.kinds import KIND, KINDS, STRENGTH, AutoSettings
from napari_histeq.core.advice.suggesting import (
    Suggestion,
    choose,
    detect_padding,
    examine,
    suggest_for_set,
)
from napari_histeq.core.counting.pooled import ImageSet
from napari_histeq.core.counting.survey import NothingToCountError
from napari_histeq.core.image.inputs import are_equal, as_array, compute_lazy, is_lazy, sliceable
from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.mapping.mappings import Search
from napari_histeq.core.measuring.measure import measure_result
from napari_histeq.core.measuring.metrics import METRICS, Metric, find_metrics, threshold_overlap
from napari_histeq.core.methods import METHODS, find_method
from napari_histeq.core.pipeline.compared_image import ComparedImage, add_options
from napari_histeq.core.pipeline.comparing import make_requests, measure_as_recorded
from napari_histeq.core.pipeline.composite import Fitted, fit_image, run_unrounded
from napari_histeq.core.pipeline.curve_documents import read_curves, write_curves
from napari_histeq.core.pipeline.distributions import (
    Bars,
    Distribution,
    distribution,
    distribution_table,
)
from napari_histeq.core.pipeline.documents import (
    read_channel_names,
    read_treatment,
    treatment_from_arguments,
    write_recipe,
    write_record,
)
from napari_histeq.core.pipeline.enhancing import CountedImage
from napari_histeq.core.pipeline.palette import PaletteError, make_palette
from napari_histeq.core.pipeline.pooling import describe_layout, share_curves, share_flat
from napari_histeq.core.pipeline.ranking import AIMS, Aim, aim_at_objects
from napari_histeq.core.pipeline.rearranging import (
    arrange_channels,
    combine_channels,
    forget_channel_names,
    match_channels,
    name_channels,
    renumber_axes,
)
from napari_histeq.core.pipeline.slice_means import slice_means
from napari_histeq.core.pipeline.stored_curves import invert_curves, require_curves
from napari_histeq.core.pipeline.treatment import (
    ARRAY_NAMES,
    ByChannel,
    Chain,
    Request,
    Treatment,
    chained,
)

__all__ = [
    "AIMS",
    "ARRAY_NAMES",
    "HARMS",
    "KIND",
    "KINDS",
    "METHODS",
    "METRICS",
    "STRENGTH",
    "Aim",
    "AutoSettings",
    "Bars",
    "ByChannel",
    "Chain",
    "ComparedImage",
    "CountedImage",
    "Distribution",
    "Examination",
    "Fitted",
    "FittedCurve",
    "ImageSet",
    "Metric",
    "NothingToCountError",
    "PaletteError",
    "Request",
    "Search",
    "Suggestion",
    "Treatment",
    "add_options",
    "aim_at_objects",
    "are_equal",
    "arrange_channels",
    "as_array",
    "chained",
    "choose",
    "combine_channels",
    "compute_lazy",
    "describe_layout",
    "detect_padding",
    "distribution",
    "distribution_table",
    "examine",
    "examine_image",
    "find_harms",
    "find_method",
    "find_metrics",
    "fit_image",
    "forget_channel_names",
    "invert_curves",
    "is_lazy",
    "make_palette",
    "make_requests",
    "match_channels",
    "measure_as_recorded",
    "measure_result",
    "name_channels",
    "pool_examinations",
    "read_channel_names",
    "read_curves",
    "read_treatment",
    "renumber_axes",
    "require_curves",
    "run_unrounded",
    "share_curves",
    "share_flat",
    "slice_means",
    "sliceable",
    "suggest_for_set",
    "threshold_overlap",
    "treatment_from_arguments",
    "write_curves",
    "write_recipe",
    "write_record",
]
