"""Raising detail without halos, by local Laplacian filtering."""

from functools import partial

from napari_histeq.core.mapping.formula import Formula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.detail.noise import BandNoise
from napari_histeq.core.methods.detail.planes import PyramidFilter, find_reach
from napari_histeq.core.methods.detail.pyramid import GaussianPyramid
from napari_histeq.core.methods.detail.remapping import find_detail_bands
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number, Size
from napari_histeq.core.util.arrays import Array


@method(
    "Detail enhancement",
    Family.SPATIAL,
    use="Raises faint detail, as in a radiograph. Edges get no halo, and noise stays as it is.",
    source="Paris, Hasinoff and Kautz, ACM Transactions on Graphics 30(4), 2011; the fast form of "
    "Aubry et al., ACM Transactions on Graphics 33(5), 2014",
    parameters=[
        Number(
            "gain",
            2.5,
            "The factor on faint detail. 1 changes nothing. Above 3, edges may get a rim.",
            usual=(1.0, 4.0),
            at_least=0,
            at_most=10,
            step=0.1,
        ),
        Number(
            "edge",
            0.08,
            "The largest difference that is detail, as a share of the range. Much larger ones are "
            "edges, and are kept.",
            usual=(0.02, 0.3),
            at_least=0.01,
            at_most=1,
        ),
        Size("size", 64, "The width of the largest detail, in pixels.", at_most=1024),
        Number(
            "compress",
            0.0,
            "How much to flatten all that is not detail, which makes room near black and white. "
            "Black turns grey, or in a colour picture takes on its faint tint.",
            usual=(0.0, 0.6),
            at_least=0,
            at_most=1,
        ),
    ],
    differs="The papers raise noise along with detail, or spare all differences below a fixed "
    "level. Here the noise is measured. Noise in coarse grains, as in a smoothed CT or PET, "
    "passes for detail.",
    halo=lambda size, shape, **_: find_reach(size, shape),
    per_slice=True,
)
def detail(
    image: GreyImage, gain: float, edge: float, size: int | list[int], compress: float
) -> Formula:
    """Split the image into bands of size, and raise the small differences in each by `gain`.

    Values are shares of the working range. For each sample `g` of the Gaussian pyramid, the
    differences `d = x − g` are faded to `d·(1 − (d/4·edge)²)⁸`, which is close to
    `d·exp(−d²/2·edge²)` and ends at `4·edge`. The Laplacian pyramid of those, at that sample, is
    the detail `D`. It is interpolated between values of `g` that are `⅔·edge` apart. There are
    `log₂(size) − 1` bands, rounded, and at least one.

    Where a band's local mean square is `E`, and that of the noise at this brightness is `N`, the
    share `w = max(1 − 3·N/E, 0)` of it stands above the noise. The result is
    `x + compress·(½ − x)`, plus the collapsed bands `((gain − 1)·w + compress)·D`. The noise is
    measured in each slice, on a sample of the counted pixels. Pixels with no data have no weight in
    any blur. 2D only.
    """
    if image.ndim != 2:
        raise ValueError(f"detail works in planes; got {image.ndim} spatial_axes")
    image.require_variation()
    noise = BandNoise.of(image)
    return PyramidFilter(partial(raise_detail, gain, edge, compress, noise), size, image.shape)


def raise_detail(
    gain: float, edge: float, compress: float, noise: BandNoise, pyramid: GaussianPyramid
) -> Array:
    """Return the change that the method `detail` adds to each pixel of one plane.

    The plane is given as its pyramid. The change is a fraction of the working range.
    """
    bands = find_detail_bands(pyramid, edge)
    for index, band in enumerate(bands):
        above_noise = noise.find_share_above(band, index, pyramid)
        band *= pyramid.expand((gain - 1) * above_noise + compress, index)
    change = pyramid.collapse(bands)
    if compress:
        change += compress * (0.5 - pyramid.layers[0])
    return change
