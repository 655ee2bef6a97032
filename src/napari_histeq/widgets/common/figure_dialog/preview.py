"""The picture of the figure in the Figure dialog."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea

WIDTH, HEIGHT, SCROLL_BAR_WIDTH = 740, 600, 20
# A tall figure scrolls rather than shrink below this, which is about its printed size.
MIN_PIXELS_PER_MM = 4.0
# The figure is drawn with this many pixels across, and then reduced.
DRAWN_PIXELS = 1080
MM_PER_INCH = 25.4


class FigurePreview(QScrollArea):
    """Shows a PNG of the figure, large enough for its lettering to be read."""

    def __init__(self) -> None:
        super().__init__()
        self.label = QLabel()
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setWidget(self.label)
        self.setWidgetResizable(True)
        self.setFixedSize(WIDTH, HEIGHT)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def choose_dpi(self, width: float) -> float:
        """Return the resolution at which to draw a figure that is `width` mm wide."""
        return DRAWN_PIXELS * self.devicePixelRatioF() * MM_PER_INCH / width

    def show_page(self, png: bytes, width: float) -> float:
        """Show a figure that is `width` mm wide, and return its height in mm."""
        pixmap, ratio = QPixmap(), self.devicePixelRatioF()
        pixmap.loadFromData(png)
        height = width * pixmap.height() / pixmap.width()
        per_mm = min(max(HEIGHT / height, MIN_PIXELS_PER_MM), (WIDTH - SCROLL_BAR_WIDTH) / width)
        smoothly = Qt.TransformationMode.SmoothTransformation
        pixmap = pixmap.scaledToHeight(int(height * per_mm * ratio), smoothly)
        pixmap.setDevicePixelRatio(ratio)
        self.label.setPixmap(pixmap)
        return height
