"""Measuring a figure in the SVG file that was written. Lengths are in mm."""

import re
from collections import namedtuple
from xml.etree import ElementTree

import numpy as np

MM_PER_POINT = 25.4 / 72
Rectangle = namedtuple("Rectangle", "left top width height")


def _numbers(text):
    return [float(x) for x in re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", text)]


def _bounds(points):
    points = MM_PER_POINT * np.reshape(points, (-1, 2))
    return Rectangle(*points.min(axis=0), *np.ptp(points, axis=0))


class WrittenFigure:
    def __init__(self, content):
        self._root = root = ElementTree.fromstring(content)
        self.width = MM_PER_POINT * float(root.get("width").removesuffix("pt"))
        self.texts = [x.text for x in root.iterfind(".//{*}text")]
        styles = " ".join(x.get("style") for x in root.iterfind(".//{*}text"))
        self.font_sizes = {float(x) for x in re.findall(r"([\d.]+)px", styles)}

    @property
    def pictures(self):
        """Where the images are, without the intensity bars, which are one pixel high."""
        found = []
        for image in self._root.iterfind(".//{*}image"):
            a, _, _, d, left, top = _numbers(image.get("transform"))
            columns, rows = float(image.get("width")), float(image.get("height"))
            if rows > 1:
                found.append(_bounds([left, top, left + a * columns, top + d * rows]))
        return found

    def boxes(self, name):
        """Where the rectangles with this id are."""
        paths = self._root.iterfind(f".//{{*}}g[@id='{name}']/{{*}}path")
        return [_bounds(_numbers(path.get("d"))) for path in paths]
