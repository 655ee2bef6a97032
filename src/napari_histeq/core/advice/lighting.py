"""What Auto looks for in the layout of a picture: uneven lighting, and a subject that fills it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_histeq.core.advice.findings import correlation
from napari_histeq.core.advice.sample import STRETCH_PERCENTILES, ChannelSample
from napari_histeq.core.methods.shading_background import SIZES_ACROSS_THE_IMAGE, lower_envelope
from napari_histeq.core.util.arrays import Array, Interval

CELLS_ACROSS, MIN_COUNTED = 40, 0.3
# Bare background lies within this share of the lighting's range.
BARE_TOLERANCE = 0.15
# Lighting has no step of more than this share of its range. A horizon or a body does.
MAX_STEP = 0.35
MIN_SPAN, MIN_BUMP, MIN_BUMP_OVER_NOISE = 0.15, 0.012, 4
# Dividing by lighting that falls below this share of its peak would mostly amplify noise.
MIN_LIGHT_TO_DIVIDE = 0.05
# A frame is darker than this, and the field just inside it is already this bright.
FRAME_LEVEL, MIN_RIM_LEVEL, MAX_DARK_INSIDE = 0.1, 0.25, 0.03
# A subject is at least this bright throughout squares of this many cells.
SUBJECT_LEVEL, SUBJECT_CELLS, MIN_SUBJECT = 0.22, 5, 0.25
# Its bright details are at most this many times as strong as its dark ones; if noisy, the second.
MAX_BRIGHT_EXCESS, MAX_BRIGHT_EXCESS_IF_NOISY = 2, 1.2
OBJECT_LEVEL, DIM_LEVEL, BRIGHT_LEVEL = 0.15, 0.5, 0.7
MIN_FIELDS, MIN_SHARED_SHADING, MIN_AGREEMENT, MAX_LIKENESS = 8, 0.1, 0.8, 0.3


@dataclass(frozen=True)
class Shading:
    """Uneven lighting, and how `flatten` is to take it out."""

    objects: str
    shading: str
    size: int | None = None
    frame: Interval | None = None
    """The values of a dark frame around the field, which is not lighting."""


@dataclass(frozen=True)
class _Lighting:
    """The background under bright objects; for dark objects, that of the negative."""

    strength: float
    """Its span, over the contrast of what lies on it."""
    bare: float
    """The share of the field in which nothing lies on it."""
    roughness: float
    """The share of its variation that no quadratic explains."""

    @classmethod
    def under(cls, cells: Array, *kinds: "_Lighting") -> "_Lighting | None":
        """None unless it is as strong, as bare and as regular as one of the kinds."""
        from scipy import ndimage  # slow to import

        width, is_known = max(cells.shape) // SIZES_ACROSS_THE_IMAGE, ~np.isnan(cells)
        # An opening removes the objects and, unlike the smooth envelope, keeps edges.
        opened = ndimage.grey_opening(np.where(is_known, cells, np.nanmax(cells)), width + 1)
        opened[~is_known] = np.nan
        height = max(np.nanmax(opened) - np.nanmin(opened), 1e-9)
        steps = np.append(opened[2:] - opened[:-2], opened[:, 2:] - opened[:, :-2])
        if np.quantile(np.abs(np.nan_to_num(steps)), 0.99) / height > MAX_STEP:
            return None
        light = lower_envelope(cells, [width] * 2)[is_known]
        span = float(np.ptp(np.quantile(light, (0.02, 0.98))))
        if span < MIN_SPAN:
            return None
        rest = cells[is_known] - light
        low, high = np.quantile(rest, (0.05, 0.99))
        y, x = np.array(np.nonzero(is_known)) / max(cells.shape)
        terms = np.stack([y**i * x**j for i in range(3) for j in range(3 - i)], axis=-1)
        unexplained = light - terms @ np.linalg.lstsq(terms, light)[0]
        own = cls(
            span / max(high - low, 1e-9),
            float(np.mean(np.abs(rest - low) < BARE_TOLERANCE * span)),
            float(np.std(unexplained) / max(np.std(light), 1e-9)),
        )
        return own if any(map(own._meets, kinds)) else None

    def _meets(self, kind: "_Lighting") -> bool:
        is_regular = self.roughness <= kind.roughness
        return self.strength >= kind.strength and self.bare >= kind.bare and is_regular


# The more of the background is bare, the less regular the lighting needs to be.
SLOPE, DOME = _Lighting(0.2, 0.4, 0.15), _Lighting(0.5, 0.6, 0.2)
ANY_SHAPE, IN_A_FRAME = _Lighting(0.6, 0.8, 0.3), _Lighting(1, 0.6, 0.15)
ON_LIT_BACKGROUND = _Lighting(1.5, 0.6, 0.5)


@dataclass(frozen=True, eq=False)
class Layout:
    """The middle plane of a sample after a plain stretch, and its means over coarse cells."""

    sample: ChannelSample
    black: float
    white: float
    plane: Array
    cells: Array

    @classmethod
    def of(cls, sample: ChannelSample) -> "Layout | None":
        """None if the plane is too small, too large or too empty to tell."""
        if not sample.planes:
            return None
        values, _, is_counted = sample.middle_plane
        if min(values.shape) < CELLS_ACROSS or is_counted.mean() < MIN_COUNTED:
            return None
        values = values.astype(np.float64)
        black, white = np.percentile(values[is_counted][::3], STRETCH_PERCENTILES)
        if black == white:
            return None
        plane = (values.clip(black, white) - black) / (white - black)
        return cls(sample, black, white, plane, cell_means(plane, is_counted))

    @property
    def coverage(self) -> float:
        """The share of the field that is lit."""
        return float(np.mean(self.cells > SUBJECT_LEVEL))

    @property
    def is_featureless(self) -> bool:
        """Whether it is a smooth slope or dome with no objects. Flattening would erase that."""
        noise = np.nanmean(np.abs(np.diff(self.plane))) / np.sqrt(self.plane.size / self.cells.size)
        bumps = np.abs(np.nan_to_num(_detail(self.cells, 3)[1:-1, 1:-1]))
        return bool(np.quantile(bumps, 0.995) < max(MIN_BUMP, MIN_BUMP_OVER_NOISE * noise))


def find_shading(layout: Layout, is_on_lit_background: bool) -> Shading | None:
    sample, black, white, cells = layout.sample, layout.black, layout.white, layout.cells
    if (inside := _inside_of_frame(layout)) is not None:
        return _shading_in_a_frame(layout, inside)
    kinds = SLOPE, DOME, ANY_SHAPE, *[ON_LIT_BACKGROUND] * is_on_lit_background
    found = {
        objects: lighting
        for objects, sign in (("bright", 1), ("dark", -1))
        if (lighting := _Lighting.under(sign * cells, *kinds))
    }
    if not found:
        return None
    detail = _detail(cells, 9)
    skew = np.nanmean(detail**3) / max(np.nanmean(detail**2), 1e-18) ** 1.5
    # A dome's own top leans the detail a little to the bright side.
    objects = "dark" if skew < 0 else "bright" if skew > 1 else list(found)[-1]
    dimmest, brightest = black + np.nanquantile(cells, (0.02, 0.9)) * (white - black)
    is_lit = dimmest > MIN_LIGHT_TO_DIVIDE * brightest > 0
    size, lighting = None, found.get(objects)
    if lighting and lighting.roughness > SLOPE.roughness and lighting.bare >= ANY_SHAPE.bare:
        # Irregular lighting takes a finer estimate, and a bare field has no wide objects to lose.
        size = max(sample.pixels.shape[axis] for axis in sample.axes) // 12
    return Shading(objects, "divide" if is_lit else "subtract", size)


def _inside_of_frame(layout: Layout) -> Array | None:
    """The cells well within a dark frame with a sharp edge, such as the wall of a well."""
    from scipy import ndimage  # slow to import

    cells = layout.cells
    if np.count_nonzero(cells[:: len(cells) - 1, :: cells.shape[1] - 1] < FRAME_LEVEL) < 3:
        return None
    field = ndimage.binary_fill_holes(cells > FRAME_LEVEL)
    inside = ndimage.binary_erosion(field, border_value=1)
    rim = inside & ~ndimage.binary_erosion(inside, border_value=1)
    is_sharp = rim.any() and np.nanmedian(cells[rim]) > MIN_RIM_LEVEL
    return inside if is_sharp and inside.mean() > MIN_SUBJECT else None


def _shading_in_a_frame(layout: Layout, inside: Array) -> Shading | None:
    """The frame is ignored by its values, so next to nothing inside may be as dark."""
    values, _, is_counted = layout.sample.middle_plane
    is_frame = layout.plane <= FRAME_LEVEL
    if layout.sample.pixels.rgb or layout.sample.is_small or not is_counted.all():
        return None
    if cell_means(is_frame, is_counted)[inside].mean() > MAX_DARK_INSIDE:
        return None
    if not _Lighting.under(np.where(inside, -layout.cells, np.nan), IN_A_FRAME):
        return None
    frame = min(layout.sample.values[0].item(), 0), values[is_frame].max().item()
    return Shading("dark", "divide", frame=frame)


def has_broad_subject(layout: Layout, is_noisy: bool) -> bool:
    """Whether broad, lit areas take much of the picture, and are not a glow behind bright spots."""
    from scipy import ndimage  # slow to import

    cells = np.nan_to_num(layout.cells)
    darkest = ndimage.minimum_filter(cells, SUBJECT_CELLS)
    if np.mean(darkest > SUBJECT_LEVEL) < MIN_SUBJECT:
        return False
    detail = cells - ndimage.uniform_filter(cells, SUBJECT_CELLS)
    darker, brighter = np.quantile(detail[darkest > FRAME_LEVEL], (0.02, 0.98))
    return bool(
        brighter < (MAX_BRIGHT_EXCESS_IF_NOISY if is_noisy else MAX_BRIGHT_EXCESS) * -darker
    )


def has_faint_objects(layout: Layout) -> bool:
    """Whether most dim pixels form objects of their own, and not the flanks of bright ones."""
    from scipy import ndimage  # slow to import

    plane = layout.plane
    labels, count = ndimage.label(plane > OBJECT_LEVEL)
    is_bright = np.zeros(count + 1, bool)
    is_bright[labels[plane > BRIGHT_LEVEL]] = True
    is_flank = is_bright[labels[(plane > OBJECT_LEVEL) & (plane < DIM_LEVEL)]]
    return bool(2 * is_flank.sum() < is_flank.size)


def coarse_planes(sample: ChannelSample) -> list[Array]:
    """The cells' means of the whole planes in which every cell is counted."""
    planes, _, is_counted = sample.overview
    coarse = map(cell_means, planes.astype(np.float64), is_counted) if sample.planes else []
    return [cells for cells in coarse if np.isfinite(cells).all()]


def share_their_shading(frames: Sequence[Array]) -> bool:
    """Whether different scenes are bright and dim in the same places, smoothly."""
    from scipy import ndimage  # slow to import

    maps = [(x / np.median(x)).clip(0, 2) for x in frames if np.median(x) > 0]
    if len(maps) < MIN_FIELDS:
        return False
    details = [x - ndimage.uniform_filter(x, 5) for x in maps]
    even, odd = (ndimage.gaussian_filter(np.mean(maps[k::2], axis=0), 5) for k in (0, 1))
    return bool(
        np.ptp(np.percentile((even + odd) / 2, (2, 98))) > MIN_SHARED_SHADING
        and correlation(even, odd) > MIN_AGREEMENT
        and np.median([*map(correlation, details, details[1:])]) < MAX_LIKENESS
    )


def _detail(cells: Array, width: int) -> Array:
    """How far each cell lies above its surroundings."""
    from scipy import ndimage  # slow to import

    filled = np.where(np.isnan(cells), np.nanmedian(cells), cells)
    return np.asarray(cells - ndimage.median_filter(filled, width, mode="nearest"))


def cell_means(plane: Array, is_counted: Array) -> Array:
    """NaN where a cell has no counted pixel."""
    side = max(min(-(-max(plane.shape) // CELLS_ACROSS), min(plane.shape) // 4), 1)
    rows, columns = (length // side for length in plane.shape)
    sums, counts = (
        x[: rows * side, : columns * side].reshape(rows, side, columns, side).sum(axis=(1, 3))
        for x in (np.where(is_counted, plane, 0), is_counted)
    )
    return np.where(counts, sums / np.maximum(counts, 1), np.nan)
